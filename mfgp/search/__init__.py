"""Find a simulator's best setting, in one call, by ask and tell or from a model; or its chance of failure."""

from mfgp.search._best import best
from mfgp.search._minimize import minimize
from mfgp.search._reliability import Reliability, reliability
from mfgp.search._results import Best, History, Result, Run
from mfgp.search._search import Search
from mfgp.search._table import best_table

__all__ = ["Best", "History", "Reliability", "Result", "Run", "Search", "best", "best_table", "minimize", "reliability"]
