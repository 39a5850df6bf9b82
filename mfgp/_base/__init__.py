"""Helpers that every layer may use: errors, argument checks, array types, formatting, HTML and atomic writes."""
