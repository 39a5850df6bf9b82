"""Covariances, objectives, solvers and optimisers, in scaled units and batched."""
