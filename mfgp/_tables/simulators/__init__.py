"""List the file layouts in which simulators write results. Each is a module that follows `SimulatorLayout`."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from mfgp._tables.layout import Record
from mfgp._tables.simulators import (
    ansys,
    comsol,
    dakota,
    fluent,
    jaamsim,
    lammps,
    ltspice,
    mesa,
    netlogo,
    omnetpp,
    openfoam,
    tecplot,
    units_row,
    xfoil,
)
from mfgp._tables.simulators.parts import Parsed


class SimulatorLayout(Protocol):
    @property
    def DELIMITERS(self) -> tuple[str, ...]:  # noqa: N802  (a module's constant)
        """List the delimiters to try on a text file. The empty one gives each line as one cell."""

    def header_in(self, head: Sequence[Record]) -> int | None:
        """Find the header among a file's first rows that are not blank, or None if the layout differs."""

    def parse(self, above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
        """Turn the rows above, at and below the header into a table. `below` includes blank rows."""


LAYOUTS: tuple[SimulatorLayout, ...] = (
    *(netlogo, omnetpp, ansys, mesa, jaamsim, dakota, comsol, openfoam),
    *(xfoil, fluent, lammps, ltspice, tecplot, units_row),
)
