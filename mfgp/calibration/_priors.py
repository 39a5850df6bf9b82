"""The forms that a prior may take."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import loguniform, norm, rankdata, uniform
from sklearn.mixture import GaussianMixture

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp.calibration._parameters import ParameterDesign

_FEWEST_DRAWS, _SMOOTHED_DRAWS, _MOST_LUMPS = 100, 8000, 6
_FORMS = (
    "Give each parameter a (low, high) pair or a SciPy distribution, in a list or a dict by name; or give a joint "
    f"distribution, a function for the log density, or a table of {_FEWEST_DRAWS} or more draws."
)


@dataclass(frozen=True)
class CubePrior:
    """Independent marginals, which map the unit cube to the parameters, times any density of the user's."""

    marginals: list[Any]
    log: NDArray[np.bool_] | bool = False  # the parameters on a log scale
    density: Callable[[Array], Any] | None = None

    def from_cube(self, cube: Array) -> tuple[Array, Array]:
        """The points, and the log of the density there."""
        inside = cube.clip(1e-12, 1 - 1e-12)
        theta = np.column_stack([one.ppf(column) for one, column in zip(self.marginals, inside.T, strict=True)])
        if not np.isfinite(theta).all():
            raise _refusal("has quantiles that are not finite. Check the distribution's arguments.")
        if self.density is None:
            return theta, _only_positive(theta, self.log)
        logs = as_floats(self.density(theta.copy()), "prior")
        if logs.size != len(theta) or not (logs < np.inf).all():
            raise _refusal("must map an (n, d) array to n log densities, each finite or -inf.")
        # The density is of the parameters themselves, also where the marginals spread their logs.
        return theta, logs.ravel() + np.log(np.where(self.log, theta, 1.0)).sum(axis=1)

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        return self.from_cube(generator.random((count, len(self.marginals))))


@dataclass(frozen=True)
class DrawnPrior:
    """Known only through draws: a table of them, or an object with `rvs`."""

    source: Any
    design: ParameterDesign

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """No more than a table holds, since repeats would overstate the effective sample size."""
        if isinstance(self.source, np.ndarray):
            theta = generator.choice(self.source, min(count, len(self.source)), replace=False)
        else:
            drawn = as_floats(self.source.rvs(size=count, random_state=generator), "prior")
            theta = self.design.points(drawn.reshape(count, -1), "prior")
        return theta, _only_positive(theta, self.design.log)

    def smoothed(self, generator: np.random.Generator) -> CubePrior:
        """With a density, for a sampler that moves: the draws' own marginals, and a Gaussian mixture of their ranks."""
        theta, allowed = self.draw(_SMOOTHED_DRAWS, generator)
        theta = theta[normalised(allowed) > 0]
        marginals = [_Empirical(column) for column in theta.T]
        scores, seed = ndtri((rankdata(theta, axis=0) - 0.5) / len(theta)), int(generator.integers(2**31))
        sizes = range(1, min(_MOST_LUMPS, len(np.unique(theta, axis=0))) + 1)
        fits = [GaussianMixture(size, random_state=seed, reg_covar=1e-4, max_iter=500).fit(scores) for size in sizes]
        mixture = min(fits, key=lambda one: one.bic(scores))

        def density(points: Array) -> Array:
            own = ndtri(np.column_stack([one.cdf(column) for one, column in zip(marginals, points.T, strict=True)]))
            return np.asarray(mixture.score_samples(own) - norm.logpdf(own).sum(axis=1))

        return CubePrior(marginals, False, density)


class _Empirical:
    """The distribution of some draws, joined by straight lines."""

    def __init__(self, draws: Array) -> None:
        self._values, counts = np.unique(draws, return_counts=True)
        self._ranks = (np.cumsum(counts) - counts / 2) / len(draws)

    def ppf(self, ranks: Array) -> Array:
        return np.asarray(np.interp(ranks, self._ranks, self._values))

    def cdf(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self._values, self._ranks))


Prior = CubePrior | DrawnPrior


def read_prior(prior: Any, design: ParameterDesign) -> Prior:
    if isinstance(prior, Prior):
        return prior
    names = design.names
    if prior is None or (callable(prior) and not hasattr(prior, "rvs")):
        return CubePrior(_marginals([None] * len(names), design), design.log, prior)
    if isinstance(prior, Mapping):
        if unknown := [name for name in prior if name not in names]:
            raise _refusal(f"names {unknown[0]!r}, but the parameters are {list(names)}.")
        return CubePrior(_marginals([prior.get(name) for name in names], design), design.log)
    if hasattr(prior, "ppf"):
        return CubePrior(_marginals([prior], design), design.log)
    if hasattr(prior, "rvs"):
        return DrawnPrior(prior, design)
    if isinstance(prior, str) or not (isinstance(prior, Collection) and np.iterable(prior)):
        raise _refusal(f"is {prior!r}. {_FORMS}")
    if len(prior) >= _FEWEST_DRAWS and len(prior) != len(names):
        return DrawnPrior(design.points(prior, "prior").copy(), design)
    is_pair = len(names) == 1 and len(prior) == 2
    return CubePrior(_marginals([prior] if is_pair else list(prior), design), design.log)


def _marginals(entries: list[Any], design: ParameterDesign) -> list[Any]:
    if len(entries) != len(design.names):
        raise _refusal(f"has {len(entries)} entries, but the parameters are {list(design.names)}. {_FORMS}")
    marginals = []
    ranges = zip(design.names, design.log, design.low, design.high, strict=True)
    for entry, (name, log, *ends) in zip(entries, ranges, strict=True):
        if hasattr(entry, "ppf"):
            marginals.append(entry)
            continue
        try:
            low, high = map(float, ends if entry is None else entry)
        except (TypeError, ValueError):
            raise _refusal(f"for {name!r} is {entry!r}. {_FORMS}") from None
        if not -np.inf < low < high < np.inf:
            raise _refusal(f"for {name!r} is ({low:g}, {high:g}). Give finite bounds, the lower one first.")
        marginals.append(loguniform(low, high) if log and entry is None else uniform(low, high - low))
    return marginals


def _only_positive(theta: Array, log: NDArray[np.bool_] | bool) -> Array:
    """The log density that cuts a prior off at 0 for the parameters on a log scale."""
    return np.where(((theta <= 0) & log).any(axis=1), -np.inf, 0.0)


def normalised(log_weights: Array) -> Array:
    if not np.isfinite(log_weights.max()):
        raise _refusal("is zero at every point tried. A log density must be finite somewhere inside the design.")
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _refusal(fault: str) -> InputError:
    return InputError(f"prior {fault}", argument="prior")
