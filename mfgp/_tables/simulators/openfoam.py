"""Read a postProcessing file of OpenFOAM. The last line that begins with # has the names, starting with Time."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, comments_above, cut_to_width, fault, uncommented

DELIMITERS = ("",)
_TITLE = "OpenFOAM's postProcessing"
_HEADER = re.compile(r"#\s*Time(\t|\s\s|\s*$|.*\(pressure )")
_GROUP = re.compile(r"([^\s(]*)\((\w+(?:,? +\w+)+)\)")  # forces(pressure viscous), or (total_x total_y total_z)


def header_in(head: Sequence[Record]) -> int | None:
    count = comments_above(head, "#")
    return count - 1 if 0 < count < len(head) and _HEADER.match(head[count - 1][1][0].strip()) else None


def _numbers(line: str) -> list[str]:
    """Split a line into cells, with a cell for each component of a vector."""
    return line.replace("(", " ").replace(")", " ").split()


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    def spread(group: re.Match[str]) -> str:
        prefix = f"{group[1]}_" if group[1] else ""
        return " ".join(prefix + part for part in group[2].replace(",", " ").split())

    names = _GROUP.sub(spread, header[1][0]).replace("#", " ", 1).split()[1:]
    names = names or (above[-1][1][0].split()[2:] if above else [])  # the probes' numbers are on the line before
    names = [f"probe {name}" if name.isdecimal() else name for name in names]
    rows = uncommented(below, "#")
    first = next(rows)
    count, values = len(_numbers(first[1][0])) - 1, re.findall(r"\([^()]*\)|[^\s()]+", first[1][0])[1:]
    if len(names) != count:
        if len(names) != len(values):
            what = f"it has {count} values after the time, and the header names {len(names)}"
            raise fault(file, first[0], _TITLE, what)
        sizes = [len(_numbers(value)) for value in values]
        ends = [[""] if size == 1 else [f"_{end}" for end in ("xyz" if size == 3 else range(size))] for size in sizes]
        names = [name + end for name, own in zip(names, ends, strict=True) for end in own]
    columns = [Column("Time", Role.STEP), *(Column(name, Role.OUTPUT) for name in names)]
    table = ((line, cut_to_width(_numbers(text), count + 1)) for line, (text,) in chain([first], rows))
    return Parsed(_TITLE, columns, table)
