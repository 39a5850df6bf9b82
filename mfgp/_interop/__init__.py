"""A fitted model for other programs: BoTorch, stock GPyTorch and notebooks."""
