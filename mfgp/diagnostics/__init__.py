"""Diagnostics of a fitted model: leave-one-out errors, the worth of trends and cheap levels, Sobol indices and risk."""

from mfgp._models.leave_one_out import LeaveOneOut
from mfgp.diagnostics._benefit import LevelBenefit, level_benefit
from mfgp.diagnostics._ranking import RankedTrend, TrendRanking, rank_trends
from mfgp.diagnostics._risk import Chance, Risk, propagate
from mfgp.diagnostics._significance import TrendSignificance, trend_significance
from mfgp.diagnostics._sobol import SobolIndices, sobol_indices

__all__ = [
    "Chance",
    "LeaveOneOut",
    "LevelBenefit",
    "RankedTrend",
    "Risk",
    "SobolIndices",
    "TrendRanking",
    "TrendSignificance",
    "level_benefit",
    "propagate",
    "rank_trends",
    "sobol_indices",
    "trend_significance",
]
