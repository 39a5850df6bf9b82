"""Fitted candidates conditioned on the sites, and their weighted average."""
