"""Which processes a model has, and where each hyperparameter lies in the vector `theta`.

Shapes throughout this package: B problems in a batch, n sites, m checkpoints, d inputs, L levels, p trend columns,
P hyperparameters, and G independent processes in a term, each over k inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mfgp._inference.autograd_kernel import CustomKernel


@dataclass(frozen=True)
class Term:
    """One part of a level's process M_l: over all inputs at once or, if `additive`, a sum of one for each input."""

    level: int
    kernel: str | CustomKernel
    additive: bool = False
    role: str = ""  # tells a level's terms apart, as a prefix to their hyperparameters' names
    column: int | None = None  # the trend column that it multiplies, as that column's varying coefficient


class Key(NamedTuple):
    """A hyperparameter's identity, the same in every architecture that has it."""

    kind: str
    level: int
    role: str = ""
    entry: int = 0


class TermSlices(NamedTuple):
    variance: slice
    shape: slice  # log lengthscales, or a custom kernel's raw parameters


@dataclass(frozen=True)
class Architecture:
    """The form of a model. Problems that share one can be solved in a batch.

    `theta` holds each term's log variances and log lengthscales, then the inputs' bends, then rho, then the log of
    each learned noise variance.
    """

    inputs: int
    levels: int
    terms: tuple[Term, ...]
    column_levels: tuple[int, ...]  # the level that each trend column enters
    noisy_levels: tuple[int, ...] = ()  # those with a learned noise variance
    warped: bool = False

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        keys = [key for term in self.terms for group in self._term_keys(term) for key in group]
        keys += [Key("bend", 0, "", j) for j in range(self.inputs * self.warped)]
        keys += [Key("rho", level) for level in range(1, self.levels)]
        return (*keys, *(Key("noise", level) for level in self.noisy_levels))

    def _term_keys(self, term: Term) -> tuple[list[Key], list[Key]]:
        variances = [Key("variance", term.level, term.role, j) for j in range(self.inputs if term.additive else 1)]
        kind, size = ("lengthscale", self.inputs) if isinstance(term.kernel, str) else ("raw", term.kernel.size)
        return variances, [Key(kind, term.level, term.role, j) for j in range(size)]

    @cached_property
    def term_slices(self) -> tuple[TermSlices, ...]:
        slices, start = [], 0
        for term in self.terms:
            variances, shapes = self._term_keys(term)
            middle = start + len(variances)
            slices.append(TermSlices(slice(start, middle), slice(middle, middle + len(shapes))))
            start = middle + len(shapes)
        return tuple(slices)

    @cached_property
    def bend(self) -> slice:
        start = self.term_slices[-1].shape.stop
        return slice(start, start + self.inputs * self.warped)

    @cached_property
    def rho(self) -> slice:
        return slice(self.bend.stop, self.bend.stop + self.levels - 1)

    @cached_property
    def noise(self) -> slice:
        return slice(self.rho.stop, len(self.keys))

    @cached_property
    def built_in(self) -> bool:
        return all(isinstance(term.kernel, str) for term in self.terms)
