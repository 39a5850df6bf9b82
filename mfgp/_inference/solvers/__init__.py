"""Ways to condition a model on data, behind one interface."""
