"""Estimating candidates, and choosing among them."""
