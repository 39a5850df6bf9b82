"""Fitting a level of few sites by integrating over its hyperparameters and its relation to the levels below."""
