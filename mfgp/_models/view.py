"""What everything above the models may ask of one fitted response, whichever estimator made it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.errors import FitWarning, TrustWarning
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models.queries import Query

CATEGORIES = {kind.__name__: kind for kind in FitWarning.__subclasses__()} | {FitWarning.__name__: FitWarning}


class Note(NamedTuple):
    """A warning about a fit, which is kept with it."""

    category: str
    message: str


def fails_its_check(notes: Iterable[Note]) -> bool:
    return any(note.category == TrustWarning.__name__ for note in notes)


def rounding_of(y: Array) -> float:
    """Give the distance within which a value counts as inside an interval, as one of no width needs."""
    return 1e-12 * float(np.abs(y).max())


def is_inside(y: Array, lower: Array, upper: Array) -> NDArray[np.bool_]:
    return np.asarray((lower - rounding_of(y) <= y) & (y <= upper + rounding_of(y)))


class HeldOut(NamedTuple):
    """`std` and the interval are of the observation, so they include its noise."""

    y: Array
    mean: Array
    std: Array
    inside: NDArray[np.bool_]  # whether each observation is in its interval
    interval: Callable[[], tuple[Array, Array]]  # a mixture's takes a search, and only a plot needs it

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean((self.y - self.mean) ** 2)))

    @property
    def standardized(self) -> Array:
        return (self.y - self.mean) / np.maximum(self.std, rounding_of(self.y) + 1e-300)


class FittedView(Protocol):
    """It never changes. Levels are counted from 0, and categories are codes."""

    @property
    def schema(self) -> Schema: ...

    @property
    def sites(self) -> Sites: ...

    @property
    def notes(self) -> tuple[Note, ...]: ...

    @property
    def device(self) -> torch.device: ...

    @property
    def log_inputs(self) -> tuple[str, ...]:
        """The labels of the inputs that it has on a log scale."""

    @property
    def joint(self) -> bool:
        """Whether its posterior has a joint covariance, which planning and the tests of trends and levels need."""

    @property
    def work(self) -> int:
        """About how many kernel terms a prediction at one point costs."""

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        """Check a user's points."""

    def mean(self, query: Query) -> Tensor:
        """Predict, with no variance work."""

    def posterior(self, query: Query, include_noise: bool = False, device: torch.device | None = None) -> Any:
        """Give `mean`, `std`, `variance` and `interval`, as tensors on `device` or else as arrays."""

    def run_variance(self, query: Query) -> Array:
        """Give the variance of one new run at each point, in y's units squared."""

    def held_out(self, level: int, probability: float) -> HeldOut:
        """Predict sites of a level from the other sites, or a random share of them where each costs much."""

    def facts(self) -> dict[str, Any]:
        """Give what was fitted, for the report. The keys are a public format: add to them, but never change one."""

    def summary(self, details: bool = False) -> str:
        """Describe the fit in words. A model with few estimates gives them even without `details`."""
