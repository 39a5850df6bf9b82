"""Searching for the point where a noisy simulator's mean is lowest, in one call or by ask and tell."""

from mfgp.search._minimize import minimize
from mfgp.search._results import History, Result, Run
from mfgp.search._search import Search

__all__ = ["History", "Result", "Run", "Search", "minimize"]
