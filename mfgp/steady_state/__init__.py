"""From single long runs to means and their variances: batching estimators and warm-up removal."""

from mfgp.steady_state._analysis import RunSummary, ShortRunWarning, summarize_runs, variance_of_mean, warmup_length

__all__ = ["RunSummary", "ShortRunWarning", "summarize_runs", "variance_of_mean", "warmup_length"]
