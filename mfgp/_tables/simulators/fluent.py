"""Read a report file of Ansys Fluent. The line with brackets has the names; the one before may be cut short."""

import re
from collections.abc import Iterator, Sequence

from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, full_row

DELIMITERS = ("",)
_TITLE = "a Fluent report file"
_HEADER = re.compile(r'\s*\((\s*"[^"]+"){2,}\s*\)\s*')


def header_in(head: Sequence[Record]) -> int | None:
    return next((place for place, (_, (text,)) in enumerate(head[:6]) if _HEADER.fullmatch(text)), None)


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names = re.findall(r'"([^"]+)"', header[1][0])
    counter = Role.RECORD if "flow-time" in names else Role.STEP
    roles = {"flow-time": Role.STEP, "iteration": counter, "time step": counter}
    repeated = {cells[0].strip() for _, cells in (*above, header)}  # a restart writes them again
    filled = ((line, cells[0]) for line, cells in below if cells and cells[0].strip() not in repeated)
    rows = ((line, full_row(file, line, _TITLE, text.split(), len(names))) for line, text in filled)
    return Parsed(_TITLE, [Column(name, roles.get(name.lower(), Role.OUTPUT)) for name in names], rows)
