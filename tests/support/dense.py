"""Co-kriging by the plain dense formulas, (3.6) to (3.9) of Hemmati 2017, for any number of levels.

Slow on purpose, and shares no code with the package. `hyperparameters` is a list by level of dicts with the keys
that `Kriging(fixed=...)` takes.
"""

from dataclasses import dataclass, replace

import numpy as np

PROFILES = {
    "gaussian": lambda r, xp: xp.exp(-(r**2) / 2),
    "matern52": lambda r, xp: (1 + 5**0.5 * r + 5 * r**2 / 3) * xp.exp(-(5**0.5) * r),
    "matern32": lambda r, xp: (1 + 3**0.5 * r) * xp.exp(-(3**0.5) * r),
    "exponential": lambda r, xp: xp.exp(-r),
}
SHAPED_PROFILES = {"rational_quadratic": lambda r, alpha: (1 + r**2 / (2 * alpha)) ** -alpha}


def profile(name, r, *shape, xp=np):
    return SHAPED_PROFILES[name](r, *shape) if shape else PROFILES[name](r, xp)


def correlation(kernel, A, B, lengthscale, *shape):
    """`kernel` is a name, or a function of two arrays of points."""
    if callable(kernel):
        return kernel(A, B)
    return profile(kernel, np.linalg.norm((A[:, None] - B[None]) / np.asarray(lengthscale), axis=-1), *shape)


def loadings(hyperparameters, level):
    """Row i says how much of each level's own term, f_j'b_j + M_j, is in Y at `level[i]`."""
    table = np.eye(len(hyperparameters))
    for j in range(1, len(table)):
        table[j] += hyperparameters[j]["rho"] * table[j - 1]
    return table[level]


def process_covariance(kernel, hyperparameters, A, loadings_a, B, loadings_b):
    kernels = kernel if isinstance(kernel, list) else [kernel] * len(hyperparameters)
    return sum(
        h["variance"] * np.outer(loadings_a[:, j], loadings_b[:, j]) * correlation(k, A, B, h.get("lengthscale"))
        for j, (k, h) in enumerate(zip(kernels, hyperparameters, strict=True))
    )


def noise_covariance(hyperparameters, level, noise):
    """`noise` is a full matrix, or variances in which NaN stands for the level's learned one."""
    if noise.ndim == 2:
        return noise
    learned = np.array([h.get("noise", np.nan) for h in hyperparameters], dtype=float)
    return np.diag(np.where(np.isnan(noise), learned[level], noise))


def trend_matrix(trend, X, weights):
    """F of (3.7): each level's constant, then the columns of `trend[level]`, a function of X."""
    blocks = []
    for j in range(weights.shape[1]):
        columns = np.column_stack([np.ones(len(X)), trend[j](X)]) if j in trend else np.ones((len(X), 1))
        blocks.append(weights[:, [j]] * columns)
    return np.hstack(blocks)


def gls(K, F, y):
    return np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, y))


def negative_log_likelihood(K, F, y, restricted=False):
    """Of y ~ N(F beta, K) at the GLS beta. REML here leaves out the term -log|F'F| / 2, which some texts add."""
    residual = y - F @ gls(K, F, y)
    value = len(y) * np.log(2 * np.pi) + np.linalg.slogdet(K)[1] + residual @ np.linalg.solve(K, residual)
    if restricted:
        value += np.linalg.slogdet(F.T @ np.linalg.solve(K, F))[1] - F.shape[1] * np.log(2 * np.pi)
    return value / 2


@dataclass
class DensePosterior:
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def variance(self):
        return np.diag(self.covariance)


class DenseKriging:
    """The model of a `Problem` at the problem's own hyperparameters, or at others."""

    def __init__(self, problem, hyperparameters=None):
        self.problem = problem
        self.hyperparameters = problem.hyperparameters if hyperparameters is None else hyperparameters
        self.weights = loadings(self.hyperparameters, problem.level)
        self.F = trend_matrix(problem.trend, problem.X, self.weights)
        self.K = self.prior(problem.X, self.weights, problem.X, self.weights)
        self.K += noise_covariance(self.hyperparameters, problem.level, problem.noise)

    @property
    def beta(self):
        return gls(self.K, self.F, self.problem.y)

    @property
    def log_likelihood(self):
        return -self.objective("ml")

    def objective(self, name):
        """The negative log likelihood that "ml" or "reml" minimises."""
        return negative_log_likelihood(self.K, self.F, self.problem.y, restricted={"ml": False, "reml": True}[name])

    def prior(self, A, loadings_a, B, loadings_b):
        return process_covariance(self.problem.kernel, self.hyperparameters, A, loadings_a, B, loadings_b)

    def posterior(self, X, level=-1, known_beta=False):
        return self._condition(X, loadings(self.hyperparameters, np.broadcast_to(level, len(X))), known_beta)

    def discrepancy(self, X, level=-1):
        own_term_only = np.eye(len(self.hyperparameters))[np.broadcast_to(level, len(X))]
        return self._condition(X, own_term_only, known_beta=False)

    def _condition(self, X, weights, known_beta):
        beta = self.beta
        f = trend_matrix(self.problem.trend, X, weights)
        c = self.prior(self.problem.X, self.weights, X, weights)
        solved = np.linalg.solve(self.K, c)
        mean = f @ beta + solved.T @ (self.problem.y - self.F @ beta)
        covariance = self.prior(X, weights, X, weights) - c.T @ solved
        if not known_beta:
            eta = f - solved.T @ self.F
            covariance += eta @ np.linalg.solve(self.F.T @ np.linalg.solve(self.K, self.F), eta.T)
        return DensePosterior(mean, covariance)


def box_cox(y, power):
    return np.log(y) if power == 0 else (y**power - 1) / power


def inverse_box_cox(z, power):
    return np.exp(z) if power == 0 else (1 + power * z) ** (1 / power)


def working_problem(problem, power):
    """Fisher scoring for a Box-Cox link on the mean, at the problem's hyperparameters. Also the log Jacobian."""
    guess = problem.y
    for _ in range(40):
        slope = guess ** (power - 1)
        noise = problem.noise * (np.outer(slope, slope) if problem.noise.ndim == 2 else slope**2)
        working = replace(problem, y=box_cox(guess, power) + slope * (problem.y - guess), noise=noise)
        guess = inverse_box_cox(DenseKriging(working).posterior(problem.X, problem.level).mean, power)
    return working, np.log(slope).sum()
