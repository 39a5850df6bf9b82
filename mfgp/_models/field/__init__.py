"""Kriging of many outputs that share a few correlation matrices, one level after another."""
