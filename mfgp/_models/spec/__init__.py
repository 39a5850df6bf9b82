"""What a model is, before it is fitted: its kernel, mean, link, likelihood and prior."""
