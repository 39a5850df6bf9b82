"""Kriging of many outputs that share a few correlation functions, one level after another."""
