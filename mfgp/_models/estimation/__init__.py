"""Estimating the hyperparameters of one model."""
