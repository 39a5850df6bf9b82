"""Stationary kernels that offer the solvers a fast form: a profile of the squared distance, and its slope."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from ._composite import CompositeKernel

# Correlations stop at exp(-200): nothing in any sum, and clear of subnormal numbers, which are slow.
FARTHEST = 200.0
# torch sends sqrt and exp to MKL, which on AMD takes twice as long as its own rsqrt and exp2.
MINUS_LOG2_E = -1 / math.log(2)


def positive_parameter(name: str) -> property:
    """Make the property that reads and sets `raw_<name>` through its constraint."""

    def read(kernel: Kernel) -> Any:
        return getattr(kernel, f"raw_{name}_constraint").transform(getattr(kernel, f"raw_{name}"))

    def assign(kernel: Kernel, value: Any) -> None:
        raw = getattr(kernel, f"raw_{name}")
        exact = torch.as_tensor(value, dtype=raw.dtype, device=raw.device)
        kernel.initialize(**{f"raw_{name}": getattr(kernel, f"raw_{name}_constraint").inverse_transform(exact)})

    return property(read, assign, doc=f"The {name}, which is positive.")


def free_parameter(name: str) -> property:
    """Make the property that reads and sets `raw_<name>`, which has no constraint."""

    def read(kernel: Kernel) -> Any:
        return getattr(kernel, f"raw_{name}").clone()

    def assign(kernel: Kernel, value: Any) -> None:
        raw = getattr(kernel, f"raw_{name}")
        kernel.initialize(**{f"raw_{name}": torch.as_tensor(value, dtype=raw.dtype, device=raw.device)})

    return property(read, assign, doc=f"The {name}, which has no constraint.")


class RadialKernel(CompositeKernel):
    """The base of kernels k(x, x') = profile(s), with s = sum_j (stretch * (x_j - x'_j) / lengthscale_j) ** 2.

    A subclass gives `profile`, and `Kriging` then computes its gradients in closed form. That needs `ard_num_dims`
    and no `active_dims`; otherwise it is fitted by autograd, like any other GPyTorch kernel.

    Args:
        **options: Those of any GPyTorch kernel, such as `ard_num_dims`, `batch_shape` and `lengthscale_prior`.

    Attributes:
        stretch: The factor on the scaled distance.
        slope_factor: The constant that `profile` leaves out of its slope, for the solvers to apply to less data.
        shape_parameters: The profile's other parameters, which are positive and learned, with a typical value for
            each. They become attributes of shape (*batch, 1), and go to `profile` and `curvature` in this order.
        curvature: A static method of the same arguments as `profile` that gives d2k/ds2, which observed gradients
            need. None for a process with no derivative.
    """

    has_lengthscale = True
    stretch: ClassVar[float] = 1.0
    slope_factor: ClassVar[float] = 1.0
    shape_parameters: ClassVar[Mapping[str, float]] = {}
    curvature: ClassVar[Callable[..., Tensor] | None] = None

    def __init_subclass__(cls) -> None:
        for name in cls.shape_parameters:
            setattr(cls, name, positive_parameter(name))

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name, typical in self.shape_parameters.items():
            self._register_positive(name, typical)

    def _register_positive(self, name: str, value: float) -> None:
        self.register_parameter(f"raw_{name}", torch.nn.Parameter(torch.zeros(*self.batch_shape, 1)))
        self.register_constraint(f"raw_{name}", Positive())
        setattr(self, name, value)

    def _term_fields(self) -> dict[str, Any]:
        """Give the fields of the solvers' `Term` that say what this kernel has beyond its `fast_form`."""
        return {}

    @staticmethod
    def profile(s: Tensor, *shape: Tensor) -> tuple[Tensor, ...]:
        """Evaluate the correlation and its derivatives, in torch operations that leave `s` as it is.

        Args:
            s: Scaled squared distances. Where there is a `curvature`, one may be a rounding error below 0.
            *shape: The values of `shape_parameters`, which broadcast with `s`.

        Returns:
            k, which is 1 at 0; dk/ds over `slope_factor`; and dk/dlog(p) for each shape parameter p.

        Raises:
            NotImplementedError: The subclass does not give it.
        """
        raise NotImplementedError("A RadialKernel must define the static method profile(s).")

    def fast_form(self) -> type["RadialKernel"] | None:
        """Say what the solvers may evaluate in place of `forward`.

        Returns:
            The class whose `profile` defines this kernel, or None if the profile and a lengthscale for each input
            are not all that there is to it.
        """
        plain = self.ard_num_dims and self.active_dims is None and type(self).forward is RadialKernel.forward
        return type(self) if plain else None

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        shape = (getattr(self, name) if diag else getattr(self, name)[..., None] for name in self.shape_parameters)
        squares = squared_gaps(x1, x2, self.stretch / self.lengthscale, diag)
        return self.profile(sum(squares, x1.new_zeros(())), *shape)[0]


def squared_gaps(x1: Tensor, x2: Tensor, scale: Tensor, diag: bool) -> Iterator[Tensor]:
    """Yield the scaled squared differences one input at a time, which keeps memory at that of the result."""
    z1, z2 = x1 * scale, x2 * scale
    if not diag:
        z1, z2 = z1.unsqueeze(-2), z2.unsqueeze(-3)
    return ((z1[..., j] - z2[..., j]).square() for j in range(z1.shape[-1]))


def with_series(s: Tensor, values: Tensor, reach: float, second: float, third: float = 0.0) -> Tensor:
    """Replace a profile by 1 + second s + third s^2 where s is under `reach`, if autograd is to see it.

    The square root in a Matérn profile has no slope at 0, though the profile itself has.
    """
    return torch.where(s < reach, 1 + s * (second + third * s), values) if s.requires_grad else values


def decay(s: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return s clamped to a safe range, its square root r, and exp(-r), from which every Matérn profile is built."""
    s = s.clamp(1e-30, FARTHEST**2)
    root = s * s.rsqrt()
    return s, root, (MINUS_LOG2_E * root).exp2_()
