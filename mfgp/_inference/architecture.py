"""Describe which processes a model has, and where each hyperparameter lies in the vector `theta`.

Shapes throughout this package: B problems in a batch, n sites, m checkpoints, d inputs, L levels, p trend columns,
P hyperparameters, and G independent processes in a term, each over k inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from mfgp._base.columns import COARSENESS, Column, ColumnName
from mfgp.kernels._terms import Key, Term


class TermSlices(NamedTuple):
    variance: slice
    scale: slice  # log lengthscales, or the raw parameters of a kernel with no fast form
    shape: slice  # the logs of a profile's own parameters
    geometry: slice  # its learned directions, or its gate's boundary and log steepness


@dataclass(frozen=True)
class Architecture:
    """The structure of a model, without its data. Problems that share one can be solved in a batch.

    `theta` holds each term's log variances, lengthscales, shape parameters and geometry, then the inputs' bends,
    the log of the order of convergence, rho, and the log of each learned noise variance.
    """

    inputs: int
    levels: int
    terms: tuple[Term, ...]
    columns: tuple[Column, ...]  # of the trend. That of the coarseness h enters as h ** order.
    noisy_levels: tuple[int, ...] = ()  # those with a learned noise variance
    warped: bool = False

    @cached_property
    def column_levels(self) -> tuple[int, ...]:
        return tuple(column.level for column in self.columns)

    @cached_property
    def refined(self) -> bool:
        """Whether the model has a coarseness."""
        return Column(0, COARSENESS) in self.columns

    def place(self, name: ColumnName) -> int:
        """Find a column of the trend by its name."""
        return [column.name for column in self.columns].index(name)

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
        return tuple(TermSlices(*slices[first : first + 4]) for first in range(0, len(slices), 4))

    @cached_property
    def bend(self) -> slice:
        start = self.term_slices[-1].geometry.stop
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

    @cached_property
    def has_geometry(self) -> bool:
        return any(term.has_geometry for term in self.terms)

    @cached_property
    def gates(self) -> tuple[slice, ...]:
        """The places of each gate's boundary and steepness."""
        return tuple(slices.geometry for term, slices in zip(self.terms, self.term_slices, strict=True) if term.gated)

    @cached_property
    def is_fast(self) -> bool:
        """Whether the derivatives by every hyperparameter have a closed form."""
        return all(term.radial for term in self.terms) and not (self.warped and self.has_geometry)
