"""The layouts in which simulators write their results. Each is a module with what `SimulatorLayout` lists."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from mfgp._tables.layout import Record
from mfgp._tables.simulators import ansys, comsol, dakota, jaamsim, mesa, netlogo, omnetpp, openfoam, units_row
from mfgp._tables.simulators.parts import Parsed


class SimulatorLayout(Protocol):
    @property
    def DELIMITERS(self) -> tuple[str, ...]:  # noqa: N802  (a module's constant)
        """Those to try on a text. The empty one gives each line whole, as one cell."""

    def header_in(self, head: Sequence[Record]) -> int | None:
        """The place of the header among a file's first rows that are not blank, if the file has this layout."""

    def parse(self, above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
        """`below` has the blank rows too."""


LAYOUTS: tuple[SimulatorLayout, ...] = (netlogo, omnetpp, ansys, mesa, jaamsim, dakota, comsol, openfoam, units_row)
