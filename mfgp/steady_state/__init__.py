"""Estimate the mean of a long run and that mean's variance, by warm-up removal and batching."""

from mfgp.steady_state._analysis import RunSummary, ShortRunWarning, summarize_runs, variance_of_mean, warmup_length

__all__ = ["RunSummary", "ShortRunWarning", "summarize_runs", "variance_of_mean", "warmup_length"]
