"""Export a fitted model to other programs: BoTorch, stock GPyTorch and notebooks."""
