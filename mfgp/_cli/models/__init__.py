"""The commands that fit and use a model: inspect, fit, predict and report."""
