"""The kernels that have a name. A line here is all that the estimator, model files and the command line need."""

import math
from importlib import import_module
from typing import Any

from mfgp._base.errors import InputError

# Each is "module.maker" in this package, and the maker takes `ard_num_dims`.
NAMED = {
    "gaussian": "_gaussian.GaussianKernel",
    "matern52": "_matern52.Matern52Kernel",
    "matern32": "_matern32.Matern32Kernel",
    "exponential": "_exponential.ExponentialKernel",
    "additive": "_additive.additive_with_interaction",
    "rational_quadratic": "_rational_quadratic.RationalQuadraticKernel",
}
SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": math.inf}  # as the Matérn nu


def maker_of(name: str) -> Any:
    module, maker = NAMED[name].split(".")
    return getattr(import_module(f".{module}", __package__), maker)


def matern(nu: float) -> Any:
    """Give the class of the Matérn kernel of this smoothness."""
    for name, smoothness in SMOOTHNESS.items():
        if smoothness == nu:
            return maker_of(name)
    raise ValueError(f"nu must be 0.5, 1.5, 2.5 or math.inf, not {nu!r}.")


def named(name: str, num_dims: int) -> Any:
    """Build the GPyTorch kernel that a name of `Kriging(kernel=...)` stands for.

    Args:
        name: The kernel's name, such as "matern52".
        num_dims: The number of inputs, counting one for each category of a text input.

    Returns:
        A `ScaleKernel` around a `RadialKernel`; for "additive", an `AdditiveKernel` plus one of those.

    Raises:
        InputError: The name is not known.

    Examples:
        >>> from mfgp.kernels import named
        >>> named("matern52", 3).base_kernel.lengthscale.shape
        torch.Size([1, 3])
    """
    from gpytorch.kernels import ScaleKernel

    if name not in NAMED:
        raise InputError(f"name={name!r} is not known. Use one of {', '.join(map(repr, NAMED))}.", argument="name")
    kernel = maker_of(name)(ard_num_dims=num_dims)
    return ScaleKernel(kernel) if kernel.has_lengthscale else kernel
