"""Estimators, their fitted state and their posteriors."""
