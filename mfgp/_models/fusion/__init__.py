"""Nonlinear fusion: the top level as a function of x and of the prediction of the level below."""
