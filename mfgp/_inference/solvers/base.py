"""The interface that every solver implements, so that callers need not know which solver they have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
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
_REFINEMENT_SD = 0.2  # the relative sd of the step beyond the finest run, where no run has tested the power law


class Projection(Protocol):
    """The posterior at m points, with a leading batch dimension."""

    @property
    def mean(self) -> Tensor: ...

    def variance(self) -> Tensor: ...

    def covariance(self, other: Any = None) -> Tensor:
        """Compute the posterior covariance with another projection of the same model, or else among these points."""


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
        """Estimate how many kernel terms a prediction at one point costs, for each input."""

    @staticmethod
    @abstractmethod
    def width(rows: int) -> int:
        """Estimate how many numbers a projection holds for each point."""

    @abstractmethod
    def log_likelihood(self) -> Tensor:
        """Compute the (B,) log likelihood, with the trend's coefficients at `beta`."""

    @abstractmethod
    def mean(self, points: Points) -> Tensor:
        """Compute the (B, m) posterior means, with no variance work."""

    @abstractmethod
    def project(self, points: Points) -> Projection:
        """Compute the posterior at the points."""

    def refinement_error(self, architecture: Architecture, points: Points, mean: Tensor, least: Tensor) -> Tensor:
        """Compute a square root of the covariance that is added for extrapolating beyond the finest run.

        `least` holds each trend column's smallest value at the sites.
        """
        place = architecture.place(COARSENESS)
        finest = points.basis.select_scatter(points.basis.maximum(least)[..., place], -1, place)
        return _REFINEMENT_SD * (mean - self.mean(replace(points, basis=finest)))[..., None]

    def state(self) -> dict[str, Array]:
        """Return the arrays that are worth saving, because they are small and slow to compute again."""
        return {}

    def needed_jitter(self) -> Tensor:
        """Return the (B,) jitter that affected the result, as a share of the prior variance."""
        return self.beta.new_zeros(len(self.beta))

    @abstractmethod
    def leave_one_out(self, level: int, chosen: Indices) -> Tensor:
        """Predict the `chosen` sites of a level, each from all the other sites. The result is (3, chosen), on the CPU.

        The rows are its predicted observation, the variance of that, and the share of what the data tell about the
        trend that remains without it. Below `LEAST_TREND_SHARE`, the first two mean nothing.
        """

    @abstractmethod
    def beta_covariance(self) -> Tensor:
        """Compute the (B, p, p) covariance of the trend's estimated coefficients."""

    @abstractmethod
    def noise_free_weights(self, points: Points, level: int) -> Tensor:
        """Compute the (sites, m) simple kriging weights that a level's sites would have if that level had no noise."""
