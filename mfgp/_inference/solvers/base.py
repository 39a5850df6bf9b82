"""The interface of a solver. Whatever needs a posterior asks for it here, and never which solver this is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple, NoReturn, Protocol, Self

import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import Points, ScaledData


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


def refuse(purpose: str) -> NoReturn:
    raise InputError(
        f"{purpose} needs the exact solver, but this model uses an approximate one. Fit it with solver='exact'.",
        argument="solver",
    )


class Solver(ABC):
    """A model conditioned on data, in scaled units. Results have a leading batch dimension, of 1 from `condition`."""

    name: ClassVar[str]  # as `Kriging(solver=...)` and model files have it
    title: ClassVar[str]
    # Whether it gives what needs all the sites at once: joint covariances, and the methods that refuse below.
    joint: ClassVar[bool] = False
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

    @abstractmethod
    def log_likelihood(self) -> Tensor:
        """(B,), with the trend's coefficients at `beta`."""

    @abstractmethod
    def mean(self, points: Points) -> Tensor:
        """The (B, m) predictions, with no variance work."""

    @abstractmethod
    def project(self, points: Points) -> Projection:
        """The posterior at the points."""

    def state(self) -> dict[str, Array]:
        """What is worth saving, because it is small and slow to compute again."""
        return {}

    def needed_jitter(self) -> Tensor:
        """(B,): the jitter that made a difference, as a share of the prior variance."""
        return self.beta.new_zeros(len(self.beta))

    def threads(self) -> AbstractContextManager[object]:
        """The setting in which predictions are fastest."""
        return nullcontext()

    def leave_one_out(self, level: int) -> Tensor:
        """(3, sites) on the host, for each site of a level given all the others.

        The rows are its predicted observation, the variance of that, and the share of what the data tell about the
        trend that remains without it. Where next to none remains, the first two mean nothing.
        """
        refuse("Leave-one-out")

    def beta_covariance(self) -> Tensor:
        refuse("A test of the trend")

    def noise_free_weights(self, points: Points, level: int) -> Tensor:
        """(sites, m): the simple kriging weights of a level's sites, if that level had no noise."""
        refuse("allocate")
