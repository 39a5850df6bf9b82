"""The prior of a simulator's parameters, with its default and its log scales."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax
from scipy.stats import loguniform, norm, rankdata, uniform
from sklearn.mixture import GaussianMixture
from torch import Tensor

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp._data.distributions import DistributionReader, Distributions
from mfgp.calibration._parameters import ParameterDesign

_FEWEST_DRAWS, _SMOOTHED_DRAWS, _MOST_COMPONENTS = 100, 8000, 6


@dataclass(frozen=True)
class Prior:
    """A prior on the parameters: independent marginals, perhaps times the user's density, or a table of draws."""

    distributions: Distributions  # of all the parameters
    log: NDArray[np.bool_] | bool = False  # which are on a log scale
    density: Callable[[Array], Any] | None = None  # its log

    @classmethod
    def of_marginals(cls, marginals: list[Any], log: Any, density: Callable[[Array], Any] | None = None) -> "Prior":
        return cls(Distributions(dict(enumerate(marginals)), {}), log, density)

    @classmethod
    def of_draws(cls, table: Array, log: Any) -> "Prior":
        """Build a prior from a table of draws. Its rows are sorted, so that the likelihood is smoother along them."""
        return cls(Distributions({}, dict(enumerate(table[table[:, 0].argsort(kind="stable")].T))), log)

    @property
    def size(self) -> int:
        return len(self.distributions.places)

    def from_cube(self, cube: Array) -> tuple[Array, Array]:
        """Map points of the unit cube to parameters, and compute the log of the weight that the prior gives each."""
        theta = self.distributions.fill(np.empty_like(cube), cube)
        if self.density is None:  # a log scale cuts the prior off at 0
            return theta, np.where(((theta <= 0) & self.log).any(axis=1), -np.inf, 0.0)
        logs = as_floats(self.density(theta.copy()), "prior")
        if logs.size != len(theta) or not (logs < np.inf).all():
            raise _error("must map an (n, d) array to n log densities, each finite or -inf.")
        # The density is of the parameters themselves, also where the marginals are uniform in their logs.
        return theta, logs.ravel() + np.log(np.where(self.log, theta, 1.0)).sum(axis=1)

    def from_scores(self, z: Tensor) -> tuple[Array, Array]:
        """Map the sampler's particles to parameters and log weights.

        Their first columns are the parameters' normal scores.
        """
        return self.from_cube(ndtr(z[:, : self.size].cpu().numpy()))

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Draw parameters with log weights. No row of a table repeats, which would overstate the effective size."""
        if (rows := self.distributions.rows) is None:
            return self.from_cube(generator.random((count, self.size)))
        ranks = (generator.choice(rows, min(count, rows), replace=False) + 0.5) / rows
        return self.from_cube(np.tile(ranks[:, None], self.size))

    def smoothed(self, generator: np.random.Generator) -> "Prior":
        """Replace a table of draws by a density: their own marginals, and a Gaussian mixture as their copula."""
        if not self.distributions.draws:
            return self
        theta, log_weights = self.draw(_SMOOTHED_DRAWS, generator)
        theta = theta[normalised(log_weights) > 0]
        marginals = [_Empirical(column) for column in theta.T]
        scores, seed = ndtri((rankdata(theta, axis=0) - 0.5) / len(theta)), int(generator.integers(2**31))
        sizes = range(1, min(_MOST_COMPONENTS, len(np.unique(theta, axis=0))) + 1)
        fits = [GaussianMixture(size, random_state=seed, reg_covar=1e-4, max_iter=500).fit(scores) for size in sizes]
        mixture = min(fits, key=lambda one: one.bic(scores))

        def density(points: Array) -> Array:
            own = ndtri(np.column_stack([one.cdf(column) for one, column in zip(marginals, points.T, strict=True)]))
            return np.asarray(mixture.score_samples(own) - norm.logpdf(own).sum(axis=1))

        return Prior.of_marginals(marginals, False, density)


class _Empirical:
    """The empirical distribution of some draws, interpolated linearly."""

    def __init__(self, draws: Array) -> None:
        self._values, counts = np.unique(draws, return_counts=True)
        self._ranks = (np.cumsum(counts) - counts / 2) / len(draws)

    def ppf(self, ranks: Array) -> Array:
        return np.asarray(np.interp(ranks, self._ranks, self._values))

    def cdf(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self._values, self._ranks))


def read_prior(prior: Any, design: ParameterDesign) -> Prior:
    """Check a user's prior. A parameter that it leaves out is uniform over the design, on its own scale."""
    if isinstance(prior, Prior):
        return prior
    ranges = zip(design.log, design.low, design.high, strict=True)
    defaults = [loguniform(low, high) if log else uniform(low, high - low) for log, low, high in ranges]
    if prior is None or (callable(prior) and not hasattr(prior, "rvs")):
        return Prior.of_marginals(defaults, design.log, prior)
    if isinstance(prior, pd.DataFrame | pd.Series) and len(prior) >= _FEWEST_DRAWS:
        prior = design.points(prior, "prior")  # it may have other columns, and the parameters may have no names
    reader = DistributionReader("prior", design.names, (), _FEWEST_DRAWS, np.random.default_rng(0))
    given = reader.read(prior)
    if not given.draws:
        return Prior.of_marginals([given.marginals.get(*default) for default in enumerate(defaults)], design.log)
    if len(given.draws) < len(defaults):
        raise _error(f"has draws of only some of {list(design.names)}. Give draws of all of them, or of none.")
    return Prior.of_draws(np.column_stack([given.draws[place] for place in range(len(defaults))]), design.log)


def normalised(log_weights: Array) -> Array:
    """Convert the log weights of a prior's draws to weights that sum to 1."""
    if not np.isfinite(log_weights.max()):
        raise _error("is zero at every point tried. A log density must be finite somewhere inside the design.")
    return np.asarray(softmax(log_weights))


def _error(fault: str) -> InputError:
    return InputError(f"prior {fault}", argument="prior")
