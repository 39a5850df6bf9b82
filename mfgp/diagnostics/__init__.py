"""Checks on a fitted model: leave-one-out errors, the worth of a trend, and the worth of the cheap levels."""

from mfgp.diagnostics._benefit import LevelBenefit, level_benefit
from mfgp.diagnostics._loo import LeaveOneOut
from mfgp.diagnostics._ranking import RankedTrend, TrendRanking, rank_trends
from mfgp.diagnostics._significance import TrendSignificance, trend_significance

__all__ = [
    "LeaveOneOut",
    "LevelBenefit",
    "RankedTrend",
    "TrendRanking",
    "TrendSignificance",
    "level_benefit",
    "rank_trends",
    "trend_significance",
]
