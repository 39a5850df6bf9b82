"""The form of a candidate: a kernel for each level, and what the solvers make of them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture, Term
from mfgp._models.kernel_option import coefficient_term
from mfgp._models.level_kernels import LevelKernel, named_terms


class Structure(NamedTuple):
    kernels: tuple[LevelKernel, ...]  # by level
    warped: bool = False
    varying: bool = False  # whether each trend column's coefficient is a process of its own
    assumes: tuple[str, ...] = ()  # of `choice.assumptions`, which set its prior
    fused: bool = False  # whether the last trend column is the level below
    response: bool = False  # whether a fused level has a process over the inputs and the level below together

    @property
    def takes_gradients(self) -> bool:
        return not self.varying and all(kernel.is_differentiable for kernel in self.kernels)

    def describe(self) -> str:
        names = [kernel.name for kernel in self.kernels]
        extras = (
            ", warped inputs" * self.warped + f", varying {'factor' if self.fused else 'coefficients'}" * self.varying
        )
        extras += ", nonlinear" * self.response + " on the level below" * self.fused
        extras += "".join(f", {one}" for one in self.assumes)
        return (names[0] if len(set(names)) == 1 else " / ".join(names)) + extras

    def _radial(self, level: int) -> Any:
        """A further process takes its level's kernel, where that is a single radial one."""
        first, *others = self.kernels[level].terms
        return (None if others else first.radial) or named_terms("matern52")[0].kernel

    def architecture(self, scaling: Scaling, noisy_levels: Iterable[int]) -> Architecture:
        terms = [replace(term, level=level) for level, kernel in enumerate(self.kernels) for term in kernel.terms]
        for place, (level, column) in enumerate(scaling.basis_columns):
            if self.varying and column is not None:
                term = coefficient_term(scaling.trend_levels.tolist(), column, self._radial(level))
                terms.append(replace(term, column=place))
        terms += [Term(0, self._radial(0), role="response", wide=True)] * self.response
        columns, refined = tuple(level for level, _ in scaling.basis_columns), scaling.coarsest > 0
        error = Term(0, self._radial(0), role="error", column=len(columns))
        terms += [error, replace(error, role="remainder", wide=True, higher=True)] * refined
        inputs, noisy = len(scaling.x_span), tuple(noisy_levels)
        return Architecture(inputs, scaling.levels, tuple(terms), columns + (0,) * refined, noisy, self.warped, refined)
