"""Extended kernel regression."""
