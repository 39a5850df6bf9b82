"""Which processes a model has, and where each hyperparameter lies in the vector `theta`.

Shapes throughout this package: B problems in a batch, n sites, m checkpoints, d inputs, L levels, p trend columns,
P hyperparameters, and G independent processes in a term, each over k inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from mfgp._inference.autograd_kernel import AutogradKernel
from mfgp.kernels._radial import RadialKernel


@dataclass(frozen=True)
class Term:
    """One part of a level's process M_l: over all inputs at once or, if `additive`, a sum of one for each input."""

    level: int
    kernel: type[RadialKernel] | AutogradKernel  # the kernel's fast form, or else the kernel itself
    additive: bool = False
    role: str = ""  # tells a level's terms apart, as a prefix to their hyperparameters' names
    column: int | None = None  # the trend column that it multiplies, as that column's varying coefficient
    wide: bool = False  # whether it takes the last trend column as one more input
    higher: bool = False  # whether it is also multiplied by the coarseness itself, and so is of one order more

    @property
    def radial(self) -> type[RadialKernel] | None:
        return None if isinstance(self.kernel, AutogradKernel) else self.kernel

    def keys(self, inputs: int) -> list[list["Key"]]:
        """Its hyperparameters, grouped as in `TermSlices`."""
        groups = [{"variance": inputs if self.additive else 1}]
        if isinstance(self.kernel, AutogradKernel):
            groups += [{"raw": self.kernel.size}, {}]
        else:
            groups += [{"lengthscale": inputs + self.wide}, dict.fromkeys(self.kernel.shape_parameters, 1)]
        return [[Key(kind, self.level, self.role, j) for kind in one for j in range(one[kind])] for one in groups]


class Key(NamedTuple):
    """A hyperparameter's identity, the same in every architecture that has it."""

    kind: str
    level: int
    role: str = ""
    entry: int = 0


class TermSlices(NamedTuple):
    variance: slice
    scale: slice  # log lengthscales, or the raw parameters of a kernel with no fast form
    shape: slice  # the logs of a profile's own parameters


@dataclass(frozen=True)
class Architecture:
    """The form of a model. Problems that share one can be solved in a batch.

    `theta` holds each term's log variances, lengthscales and shape parameters, then the inputs' bends, the log
    of the order of convergence, rho, and the log of each learned noise variance.
    """

    inputs: int
    levels: int
    terms: tuple[Term, ...]
    column_levels: tuple[int, ...]  # the level that each trend column enters
    noisy_levels: tuple[int, ...] = ()  # those with a learned noise variance
    warped: bool = False
    refined: bool = False  # whether the last trend column is a coarseness h, which enters as h ** order

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        keys = [key for term in self.terms for group in term.keys(self.inputs) for key in group]
        keys += [Key("bend", 0, "", j) for j in range(self.inputs * self.warped)]
        keys += [Key("order", 0)] * self.refined
        keys += [Key("rho", level) for level in range(1, self.levels)]
        return (*keys, *(Key("noise", level) for level in self.noisy_levels))

    @cached_property
    def term_slices(self) -> tuple[TermSlices, ...]:
        edges = accumulate((len(group) for term in self.terms for group in term.keys(self.inputs)), initial=0)
        slices = [slice(*ends) for ends in pairwise(edges)]
        return tuple(TermSlices(*slices[first : first + 3]) for first in range(0, len(slices), 3))

    @cached_property
    def bend(self) -> slice:
        start = self.term_slices[-1].shape.stop
        return slice(start, start + self.inputs * self.warped)

    @cached_property
    def order(self) -> slice:
        return slice(self.bend.stop, self.bend.stop + self.refined)

    @cached_property
    def rho(self) -> slice:
        return slice(self.order.stop, self.order.stop + self.levels - 1)

    @cached_property
    def noise(self) -> slice:
        return slice(self.rho.stop, len(self.keys))

    def is_error(self, term: Term) -> bool:
        """Whether the term vanishes with the coarseness."""
        return self.refined and term.column == len(self.column_levels) - 1

    @cached_property
    def is_fast(self) -> bool:
        """Whether every term's kernel offers a fast form."""
        return all(term.radial for term in self.terms)
