"""Solvers, which condition a model on data, exactly or approximately, behind one interface."""
