"""Checks on a fitted model: leave-one-out errors, the worth of a trend and of the cheap levels, and Sobol indices."""

from mfgp._models.leave_one_out import LeaveOneOut
from mfgp.diagnostics._benefit import LevelBenefit, level_benefit
from mfgp.diagnostics._ranking import RankedTrend, TrendRanking, rank_trends
from mfgp.diagnostics._significance import TrendSignificance, trend_significance
from mfgp.diagnostics._sobol import SobolIndices, sobol_indices

__all__ = [
    "LeaveOneOut",
    "LevelBenefit",
    "RankedTrend",
    "SobolIndices",
    "TrendRanking",
    "TrendSignificance",
    "level_benefit",
    "rank_trends",
    "sobol_indices",
    "trend_significance",
]
