"""Read the thermodynamic tables of a LAMMPS log. Each lies between a line on memory and one on the loop's time."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from mfgp._base.words import counted
from mfgp._tables.cells import Guess, looks_numeric
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, cut_to_width, fault

DELIMITERS = ("",)
_TITLE = "a LAMMPS log"
_BANNER, _OPENING = re.compile(r"LAMMPS \(\d"), re.compile(r"\s*(Per MPI rank memory|Memory usage per processor)")
_RUN = "run"  # numbers the tables, if the log has several


def header_in(head: Sequence[Record]) -> int | None:
    """The first table may lie far down, so the banner stands for the header."""
    return next((place for place, (_, (text,)) in enumerate(head) if _BANNER.match(text) or _OPENING.match(text)), None)


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    lines = ((line, cells[0]) for line, cells in chain([header], below) if cells)
    rows, skipped, tables = list[tuple[int, dict[str, str]]](), list[int](), 0
    for _ in (line for line, text in lines if _OPENING.match(text)):
        start, heading = next((row for row in lines if not row[1].startswith("WARNING")), (header[0], ""))
        names, tables = heading.split(), tables + 1
        if heading.startswith("---"):
            raise fault(file, start, _TITLE, "its output is not a table. Run it with thermo_style one or custom")
        for line, text in lines:
            if text.startswith("Loop time"):
                break
            cells = cut_to_width(text.split(), len(names))
            if len(cells) == len(names) and any(map(looks_numeric, cells[:1])):
                rows.append((line, {_RUN: str(tables), **dict(zip(names, cells, strict=True))}))
            else:  # a warning, a printed message, or a row that was cut short
                skipped.append(line)
    if not rows:
        raise fault(file, header[0], _TITLE, "it has no table of thermodynamic output")
    names = [name for name in dict.fromkeys(chain.from_iterable(row for _, row in rows)) if name != _RUN or tables > 1]
    roles = {_RUN: Role.RUN, "Step": Role.STEP}
    notes = (
        [Guess(f"Left out {counted(len(skipped), 'line')} of other text in its tables, from line {skipped[0]}.")]
        if skipped
        else []
    )
    table = [(line, [row.get(name, "") for name in names]) for line, row in rows]
    return Parsed(_TITLE, [Column(name, roles.get(name, Role.OUTPUT)) for name in names], table, notes)
