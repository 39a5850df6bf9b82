"""The form of a candidate: a kernel for each level, and what the solvers make of them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._models.kernel_option import coefficient_term
from mfgp._models.level_kernels import LevelKernel, named_terms


class Structure(NamedTuple):
    kernels: tuple[LevelKernel, ...]  # by level
    warped: bool = False
    varying: bool = False  # whether each trend column's coefficient is a process of its own

    @property
    def takes_gradients(self) -> bool:
        return not self.varying and all(kernel.is_differentiable for kernel in self.kernels)

    def describe(self) -> str:
        names = [kernel.name for kernel in self.kernels]
        extras = ", warped inputs" * self.warped + ", varying coefficients" * self.varying
        return (names[0] if len(set(names)) == 1 else " / ".join(names)) + extras

    def architecture(self, scaling: Scaling, noisy_levels: Iterable[int]) -> Architecture:
        terms = [replace(term, level=level) for level, kernel in enumerate(self.kernels) for term in kernel.terms]
        for place, (level, column) in enumerate(scaling.basis_columns):
            if self.varying and column is not None:
                # A coefficient takes its level's kernel, where that is a single radial one.
                first, *others = self.kernels[level].terms
                kernel = (None if others else first.radial) or named_terms("matern52")[0].kernel
                terms.append(replace(coefficient_term(scaling.trend_levels.tolist(), column, kernel), column=place))
        columns = tuple(level for level, _ in scaling.basis_columns)
        return Architecture(
            len(scaling.x_span), scaling.levels, tuple(terms), columns, tuple(noisy_levels), self.warped
        )
