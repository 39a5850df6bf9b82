"""Diagnostics of a fitted model: its errors, the worth of trends and levels, Sobol indices, risk and differences."""

from mfgp._models.leave_one_out import LeaveOneOut
from mfgp.diagnostics._benefit import LevelBenefit, level_benefit
from mfgp.diagnostics._chance import Chance
from mfgp.diagnostics._difference import Difference, compare
from mfgp.diagnostics._ranking import RankedTrend, TrendRanking, rank_trends
from mfgp.diagnostics._risk import Risk, propagate
from mfgp.diagnostics._significance import TrendSignificance, trend_significance
from mfgp.diagnostics._sobol import SobolIndices, sobol_indices

__all__ = [
    "Chance",
    "Difference",
    "LeaveOneOut",
    "LevelBenefit",
    "RankedTrend",
    "Risk",
    "SobolIndices",
    "TrendRanking",
    "TrendSignificance",
    "compare",
    "level_benefit",
    "propagate",
    "rank_trends",
    "sobol_indices",
    "trend_significance",
]
