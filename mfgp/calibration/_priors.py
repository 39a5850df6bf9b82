"""The forms that a prior may take."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import loguniform, uniform

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp.calibration._simulated import SimulatedPaths

_FEWEST_DRAWS = 100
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
    simulated: SimulatedPaths

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """No more than a table holds, since repeats would overstate the effective sample size."""
        if isinstance(self.source, np.ndarray):
            theta = generator.choice(self.source, min(count, len(self.source)), replace=False)
        else:
            drawn = as_floats(self.source.rvs(size=count, random_state=generator), "prior")
            theta = self.simulated.points(drawn.reshape(count, -1), "prior")
        return theta, _only_positive(theta, self.simulated.log)


Prior = CubePrior | DrawnPrior


def read_prior(prior: Any, simulated: SimulatedPaths) -> Prior:
    if isinstance(prior, Prior):
        return prior
    names = simulated.names
    if prior is None or (callable(prior) and not hasattr(prior, "rvs")):
        return CubePrior(_marginals([None] * len(names), simulated), simulated.log, prior)
    if isinstance(prior, Mapping):
        if unknown := [name for name in prior if name not in names]:
            raise _refusal(f"names {unknown[0]!r}, but the parameters are {list(names)}.")
        return CubePrior(_marginals([prior.get(name) for name in names], simulated), simulated.log)
    if hasattr(prior, "ppf"):
        return CubePrior(_marginals([prior], simulated), simulated.log)
    if hasattr(prior, "rvs"):
        return DrawnPrior(prior, simulated)
    if isinstance(prior, str) or not (isinstance(prior, Collection) and np.iterable(prior)):
        raise _refusal(f"is {prior!r}. {_FORMS}")
    if len(prior) >= _FEWEST_DRAWS and len(prior) != len(names):
        return DrawnPrior(simulated.points(prior, "prior").copy(), simulated)
    is_pair = len(names) == 1 and len(prior) == 2
    return CubePrior(_marginals([prior] if is_pair else list(prior), simulated), simulated.log)


def _marginals(entries: list[Any], simulated: SimulatedPaths) -> list[Any]:
    if len(entries) != len(simulated.names):
        raise _refusal(f"has {len(entries)} entries, but the parameters are {list(simulated.names)}. {_FORMS}")
    marginals = []
    design = zip(simulated.names, simulated.log, simulated.low, simulated.high, strict=True)
    for entry, (name, log, *ends) in zip(entries, design, strict=True):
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
