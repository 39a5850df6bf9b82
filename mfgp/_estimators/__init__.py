"""The public estimators: a thin layer over the fitted models, their files and their bridges."""
