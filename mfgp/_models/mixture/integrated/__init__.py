"""A model of the top level whose hyperparameters are drawn from their posterior, conditioned on the sites."""
