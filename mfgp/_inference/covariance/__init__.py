"""The prior covariance and its derivatives, as the solvers evaluate them."""
