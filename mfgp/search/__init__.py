"""Find a noisy simulator's best setting: in one call, by ask and tell, or from a fitted model."""

from mfgp.search._best import best
from mfgp.search._minimize import minimize
from mfgp.search._results import Best, History, Result, Run
from mfgp.search._search import Search

__all__ = ["Best", "History", "Result", "Run", "Search", "best", "minimize"]
