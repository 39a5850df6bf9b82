"""GPyTorch kernels for multi-fidelity models. Those of several levels read the level, from 0, in the last column."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._registry import named

if TYPE_CHECKING:
    from ._additive import AdditiveKernel
    from ._autoregressive import AutoregressiveKernel
    from ._coarseness import CoarsenessKernel
    from ._discrepancy import DiscrepancyKernel
    from ._gated import GatedKernel
    from ._nonlinear import NonlinearKernel
    from ._projection import ProjectionKernel
    from ._radial import RadialKernel
    from ._relation import RelationKernel

__all__ = [
    "AdditiveKernel",
    "AutoregressiveKernel",
    "CoarsenessKernel",
    "DiscrepancyKernel",
    "GatedKernel",
    "NonlinearKernel",
    "ProjectionKernel",
    "RadialKernel",
    "RelationKernel",
    "named",
]


def __getattr__(name: str) -> Any:
    """Load a class on first use, so that `mfgp --help` can read the registry without torch."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"._{name.removesuffix('Kernel').lower()}", __name__), name)


def __dir__() -> list[str]:
    return __all__
