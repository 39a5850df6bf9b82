"""The estimator's options, checked and put in one form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import gpytorch
import torch

from mfgp._base.checks import count_of, require_choice, seed_of
from mfgp._base.errors import InputError
from mfgp._inference.autograd_kernel import CustomKernel
from mfgp._inference.devices import resolve_device
from mfgp._inference.optim.jobs import Method
from mfgp._models.hyperparameters import Fixed, fixed_names
from mfgp._models.structures import KERNEL_NAMES, LevelKernel

_CHOICES = {
    "objective": ("map", "reml", "ml"),
    "noise": ("smooth", "sample"),
    "coefficients": ("auto", "constant", "varying"),
    "solver": ("auto", "exact", "vecchia"),
    "optimizer": ("auto", "lbfgs", "adam"),
    "estimation": ("joint", "levelwise"),
    "uncertainty": ("auto", "plugin", "full"),
}
_COUNTS = ("n_starts", "max_iter")
_NAMED_POWERS = {"auto": None, "none": 1.0, "log": 0.0}
_LARGEST_POWER = 5


@dataclass(frozen=True)
class KrigingOptions:
    device: torch.device
    seed: int
    kernel: LevelKernel | tuple[LevelKernel, ...] = "auto"
    power: float | None = None  # None: chosen by the data
    objective: str = "map"
    noise: str = "smooth"
    coefficients: str = "auto"
    solver: str = "auto"
    optimizer: str = "auto"
    estimation: str = "joint"
    uncertainty: str = "auto"
    fixed: Fixed = None
    n_starts: int | None = None
    max_iter: int | None = None
    progress: bool = False

    @classmethod
    def check(cls, given: Mapping[str, Any]) -> "KrigingOptions":
        for name, choices in _CHOICES.items():
            require_choice(name, given[name], choices)
        fixed_names(given["fixed"])
        kernel = given["kernel"]
        counts: dict[str, Any] = {name: count_of(name, given[name]) for name in _COUNTS if given[name] is not None}
        return cls(
            device=resolve_device(given["device"]),
            seed=seed_of(given["random_state"]),
            kernel=tuple(map(_level_kernel, kernel)) if isinstance(kernel, list | tuple) else _level_kernel(kernel),
            power=_power(given["transform"]),
            fixed=given["fixed"],
            progress=bool(given.get("progress")),
            **counts,
            **{name: given[name] for name in _CHOICES},
        )

    @property
    def method(self) -> Method:
        optimizer = "lbfgs" if self.optimizer == "auto" else self.optimizer
        return Method(self.objective, optimizer, self.max_iter or (2000 if optimizer == "adam" else 500), self.device)

    @property
    def integrates(self) -> bool:
        """Whether intervals carry the uncertainty of the hyperparameters."""
        return self.uncertainty == "full" or (self.uncertainty == "auto" and self.objective == "map")

    def kernels(self, levels: int) -> tuple[LevelKernel, ...]:
        if not isinstance(self.kernel, tuple):
            return (self.kernel,) * levels
        if len(self.kernel) != levels:
            raise InputError(
                f"kernel lists {len(self.kernel)} kernels, but the data have {levels} levels. "
                "Give one for each level, cheapest first, or one for all.",
                argument="kernel",
            )
        return self.kernel


def _level_kernel(kernel: Any) -> LevelKernel:
    if isinstance(kernel, gpytorch.kernels.Kernel):
        if kernel.batch_shape:
            raise InputError("kernel has a batch shape. Pass a kernel without one.", argument="kernel")
        return CustomKernel(kernel)
    if not isinstance(kernel, str) or kernel not in ("auto", *KERNEL_NAMES):
        raise InputError(
            f"kernel={kernel!r} is not known. Use 'auto', {', '.join(map(repr, KERNEL_NAMES))}, "
            "an instance of a GPyTorch kernel, or a list of them by level.",
            argument="kernel",
        )
    return kernel


def _power(transform: Any) -> float | None:
    if isinstance(transform, str) and transform in _NAMED_POWERS:
        return _NAMED_POWERS[transform]
    if isinstance(transform, Real) and not isinstance(transform, bool):
        power = float(transform)
        if math.isfinite(power) and abs(power) <= _LARGEST_POWER:
            return power
    raise InputError(
        f"transform={transform!r} is not known. Use 'auto', 'none', 'log', "
        f"or a Box-Cox power from -{_LARGEST_POWER} to {_LARGEST_POWER}.",
        argument="transform",
    )
