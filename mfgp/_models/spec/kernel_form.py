"""Declaring a model's kernel, and building it from the classes of `mfgp.kernels`."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from mfgp._base.columns import COARSENESS, Column
from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._inference.devices import on_host
from mfgp._models.spec.level_kernels import LevelKernel
from mfgp.kernels import CoarsenessKernel, NonlinearKernel
from mfgp.kernels._fitted import FittedKernel
from mfgp.kernels._terms import Part, parts_of


class ModelKernel(NamedTuple):
    """The covariance of a model, as GPyTorch modules. The solvers evaluate the terms that these give them."""

    response: FittedKernel  # of the exact answer, at every level
    error: CoarsenessKernel | None  # of the numerical error, in a model with a coarseness

    @property
    def parts(self) -> list[Part]:
        return parts_of(self.response) + (parts_of(self.error) if self.error else [])


class KernelForm(NamedTuple):
    """What is chosen of a kernel. Its sizes come from the data, and its values from the fit."""

    levels: tuple[LevelKernel, ...]
    log_axes: tuple[int, ...] = ()  # the inputs that it takes on a log scale
    warped: bool = False
    varying: bool = False  # whether each trend column's coefficient is a process of its own
    factor: bool = False  # whether the factor on the level below is
    response: bool = False  # whether there is a process over the inputs and the level below together

    @property
    def takes_gradients(self) -> bool:
        return not self.varying and all(kernel.is_differentiable for kernel in self.levels)

    def with_first(self, kernel: LevelKernel | None) -> "KernelForm":
        """Give the cheapest level another kernel, if there is one."""
        return self._replace(levels=(kernel or self.levels[0], *self.levels[1:]))

    def describe(self) -> str:
        names = [kernel.describe() for kernel in self.levels]
        extras = {
            "warped inputs": self.warped,
            "varying coefficients": self.varying,
            "varying factor": self.factor,
            "nonlinear": self.response,
        }
        base = names[0] if len(set(names)) == 1 else " / ".join(names)
        return ", ".join([base, *(words for words, present in extras.items() if present)])

    def build(self, scaling: Scaling) -> ModelKernel:
        """Build new modules, for data that are scaled so."""
        return _build(self, len(scaling.x_span), scaling.columns, tuple(scaling.trend_levels.tolist()))

    def architecture(self, scaling: Scaling, noisy_levels: Iterable[int]) -> Architecture:
        """Give the solvers the terms of the kernel that `build` makes."""
        trend_levels = tuple(scaling.trend_levels.tolist())
        return _architecture(self, len(scaling.x_span), scaling.columns, trend_levels, tuple(noisy_levels))


@on_host()
def _build(form: KernelForm, inputs: int, columns: tuple[Column, ...], trend_levels: tuple[int, ...]) -> ModelKernel:
    kernels, first = [kernel.module(inputs) for kernel in form.levels], form.levels[0]
    if form.factor or form.response:
        factor = first.companion(inputs) if form.factor else None
        kernels = [NonlinearKernel(kernels[0], factor, first.companion(inputs + 1) if form.response else None)]
    varying = [name for _, name in columns if form.varying and isinstance(name, int)]
    kernels += [form.levels[trend_levels[column]].companion(inputs) for column in varying]
    error = None
    if Column(0, COARSENESS) in columns:
        error = CoarsenessKernel(first.companion(inputs), first.companion(inputs + 1))
    return ModelKernel(FittedKernel(kernels, inputs, list(trend_levels), varying, form.warped), error)


@lru_cache(maxsize=512)  # building the modules takes longer than a small fit does
def _architecture(
    form: KernelForm, inputs: int, columns: tuple[Column, ...], trend_levels: tuple[int, ...], noisy: tuple[int, ...]
) -> Architecture:
    with on_host():
        terms = tuple(part.term for part in _build(form, inputs, columns, trend_levels).parts)
    return Architecture(inputs, len(form.levels), terms, columns, noisy, form.warped)
