"""Estimating hyperparameters: priors, objectives and optimisers, in batches."""
