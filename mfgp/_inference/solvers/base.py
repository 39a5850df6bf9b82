"""The interface of a solver. Whatever needs a posterior asks for it here, and never which solver this is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.columns import COARSENESS
from mfgp._base.features import Feature
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import Points, ScaledData

LEAST_TREND_SHARE = 1e-10  # of what the data tell about a trend coefficient, that must remain without a site
_REFINEMENT_DOUBT = 0.2  # the relative sd of the step beyond the finest run, where no run has tested the power law


class Projection(Protocol):
    """The posterior at m points, with a leading batch dimension."""

    @property
    def mean(self) -> Tensor: ...

    def variance(self) -> Tensor: ...

    def covariance(self, other: Any = None) -> Tensor:
        """With the points of another projection of the same model, or else with its own."""


class Conditioning(NamedTuple):
    """One model, with the data to condition it on."""

    architecture: Architecture
    theta: Array
    data: ScaledData
    device: torch.device
    seed: int = 0
    tick: Callable[[], object] = lambda: None  # called as long work goes on
    trend_doubt: float = 0.0  # the relative sd of a coefficient beyond the range that its column has at the sites


class Solver(ABC):
    """A model conditioned on data, in scaled units. Results have a leading batch dimension, of 1 from `condition`."""

    name: ClassVar[str]  # as `Kriging(solver=...)` and model files have it
    title: ClassVar[str]
    unsupported: ClassVar[tuple[Feature, ...]] = ()  # what it cannot do
    most_checked: ClassVar[int | None] = None  # the sites that a check leaves out, if each costs a prediction
    # If set, a model is chosen on this many sites, and then refined on all by steps along `gradients`.
    pilot_size: ClassVar[int | None] = None
    beta: Tensor  # (B, p): the trend's coefficients

    @classmethod
    @abstractmethod
    def condition(
        cls, task: Conditioning, saved: Mapping[str, Array] | None = None, spread: Array | None = None
    ) -> Self:
        """Condition on the data. `saved` is an earlier `state`, and `spread` a root of the covariance of `theta`."""

    @staticmethod
    @abstractmethod
    def gradients(task: Conditioning, beta: Array, steps: int) -> Callable[[Tensor], Tensor]:
        """Return a function of `theta` (1, P), good for `steps` calls: the gradient of minus the log likelihood.

        It may be a random estimate, and may hold the trend's coefficients at `beta`.
        """

    @staticmethod
    @abstractmethod
    def work(rows: int) -> int:
        """About how many kernel terms a prediction at one point costs, for each input."""

    @staticmethod
    @abstractmethod
    def width(rows: int) -> int:
        """About how many numbers a projection holds for each point."""

    @abstractmethod
    def log_likelihood(self) -> Tensor:
        """(B,), with the trend's coefficients at `beta`."""

    @abstractmethod
    def mean(self, points: Points) -> Tensor:
        """The (B, m) predictions, with no variance work."""

    @abstractmethod
    def project(self, points: Points) -> Projection:
        """The posterior at the points."""

    def refinement_error(self, architecture: Architecture, points: Points, mean: Tensor, least: Tensor) -> Tensor:
        """Give a root of the covariance that is added beyond the finest run. `least` is each column's least at a site."""
        place = architecture.place(COARSENESS)
        finest = points.basis.select_scatter(points.basis.maximum(least)[..., place], -1, place)
        return _REFINEMENT_DOUBT * (mean - self.mean(replace(points, basis=finest)))[..., None]

    def state(self) -> dict[str, Array]:
        """What is worth saving, because it is small and slow to compute again."""
        return {}

    def needed_jitter(self) -> Tensor:
        """(B,): the jitter that made a difference, as a share of the prior variance."""
        return self.beta.new_zeros(len(self.beta))

    def threads(self) -> AbstractContextManager[object]:
        """The setting in which predictions are fastest."""
        return nullcontext()

    @abstractmethod
    def leave_one_out(self, level: int, chosen: Indices) -> Tensor:
        """(3, chosen) on the host, for those places among a level's sites, each given all the other sites.

        The rows are its predicted observation, the variance of that, and the share of what the data tell about the
        trend that remains without it. Below `LEAST_TREND_SHARE`, the first two mean nothing.
        """

    @abstractmethod
    def beta_covariance(self) -> Tensor:
        """(B, p, p)."""

    @abstractmethod
    def noise_free_weights(self, points: Points, level: int) -> Tensor:
        """(sites, m): the simple kriging weights of a level's sites, if that level had no noise."""
