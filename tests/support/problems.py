"""Small seeded data sets whose right answers are known."""

from dataclasses import dataclass, field, replace

import numpy as np

import mfgp
from tests.support.dense import DenseKriging

# Far from the unit cube and from unit variance, so that a slip in scaling cannot hide.
LOWER = np.array([10.0, -0.3])
UPPER = np.array([18.0, 0.2])
HYPERPARAMETERS = (
    {"variance": 9.0, "lengthscale": [2.0, 0.2]},
    {"variance": 2.5, "lengthscale": [3.0, 0.15], "rho": 1.4},
    {"variance": 1.5, "lengthscale": [2.5, 0.25], "rho": -0.7},
)
SIZES = {1: (24,), 2: (24, 12), 3: (24, 14, 9)}


@dataclass(frozen=True)
class Problem:
    """Observations, and the model that drew them. `noise` holds variances (NaN where unknown) or a full matrix."""

    X: np.ndarray
    y: np.ndarray
    level: np.ndarray
    noise: np.ndarray
    hyperparameters: list
    kernel: object = "matern52"
    trend: dict = field(default_factory=dict)

    @property
    def data(self):
        """The arguments of `fit` and `update`."""
        data = {"X": self.X, "y": self.y}
        if len(self.hyperparameters) > 1:
            data["level"] = self.level
        if not np.isnan(self.noise).all():
            data["noise_cov" if self.noise.ndim == 2 else "noise_var"] = self.noise
        if self.trend:
            data["trend"] = self.trend_at(self.X)
        return data

    def trend_at(self, X):
        return {level: columns(X) for level, columns in self.trend.items()} or None

    def rows(self, index):
        noise = self.noise[index][:, index] if self.noise.ndim == 2 else self.noise[index]
        return replace(self, X=self.X[index], y=self.y[index], level=self.level[index], noise=noise)

    def model(self, **options):
        """An unfitted model, by default held at the true hyperparameters."""
        settings = {"kernel": self.kernel, "transform": "none", "noise": "sample", "fixed": self.hyperparameters}
        return mfgp.Kriging(**settings | options)

    def fit(self, **options):
        return self.model(**options).fit(**self.data)

    def estimate(self, **options):
        return self.fit(**{"fixed": None, "objective": "ml"} | options)


def points(count=7, seed=99):
    return np.random.default_rng(seed).uniform(LOWER, UPPER, (count, 2))


def two_columns(X):
    return np.column_stack([40 + 3 * np.sin(X[:, 0]), X[:, 0] * X[:, 1]])


def one_column(X):
    return 5 + 20 * X[:, [1]] ** 2


def draw(sizes, *, kernel="matern52", noise="given", trend=None, nested=False, seed=0):
    """Draw `sizes[l]` sites at level l from the model itself, in shuffled rows.

    `noise` is "given", "learned", "top learned", "some learned" (rows of both kinds in every level) or "correlated".
    """
    rng = np.random.default_rng(seed)
    level = np.repeat(np.arange(len(sizes)), sizes)
    n = len(level)
    X = rng.uniform(LOWER, UPPER, (n, 2))
    if nested:
        X = np.vstack([X[:size] for size in sizes])
    unknown = {
        "given": np.zeros(n, dtype=bool),
        "correlated": np.zeros(n, dtype=bool),
        "learned": np.ones(n, dtype=bool),
        "top learned": level == level.max(),
        "some learned": np.arange(n) % 2 == 0,
    }[noise]
    variances = np.where(unknown, np.nan, rng.uniform(0.05, 0.3, n))
    if noise == "correlated":
        shared = rng.normal(0, 0.2, (n, 3))
        variances = np.diag(variances) + shared @ shared.T
    hyperparameters = [
        HYPERPARAMETERS[j] | ({"noise": 0.4 / (j + 1)} if unknown[level == j].any() else {}) for j in range(len(sizes))
    ]
    problem = Problem(X, np.zeros(n), level, variances, hyperparameters, kernel, trend or {})
    truth = DenseKriging(problem)
    beta = np.where(np.arange(truth.F.shape[1]) == 0, 50.0, 0.8)
    y = truth.F @ beta + np.linalg.cholesky(truth.K) @ rng.standard_normal(n)
    return replace(problem, y=y).rows(rng.permutation(n))


def replicate(problem, counts, seed=1):
    """Shuffled runs, `counts[i]` of them at site i, and the problem of their means and the means' sample variances."""
    rng = np.random.default_rng(seed)
    runs = [y + rng.normal(0, rng.uniform(0.5, 1.5), count) for y, count in zip(problem.y, counts, strict=True)]
    site = np.repeat(np.arange(len(runs)), counts)
    raw = replace(problem.rows(site), y=np.concatenate(runs), noise=np.full(len(site), np.nan))
    means = replace(
        problem, y=np.array([r.mean() for r in runs]), noise=np.array([r.var(ddof=1) / len(r) for r in runs])
    )
    return raw.rows(rng.permutation(len(site))), means


def forrester_high(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def forrester_low(x):
    return forrester_high(x) / 2 + 10 * (x - 0.5) - 5


def stack_levels(*pairs, noise_var=0.0):
    """The arguments of `fit` for one (x, y) pair a level, cheapest first."""
    level = np.repeat(np.arange(len(pairs)), [len(x) for x, _ in pairs])
    X, y = (np.concatenate(column) for column in zip(*pairs, strict=True))
    return {"X": X, "y": y, "level": level, "noise_var": np.full(len(y), noise_var)}


def forrester(high=(0, 0.4, 0.6, 1), n_low=11, noise_var=0.0):
    x_low, x_high = np.arange(n_low) / (n_low - 1), np.array(high, dtype=float)
    return stack_levels((x_low, forrester_low(x_low)), (x_high, forrester_high(x_high)), noise_var=noise_var)
