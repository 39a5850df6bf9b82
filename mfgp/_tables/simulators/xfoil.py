"""Read a polar of XFOIL: prose with the flow's conditions, the names, a row of dashes, and a row for each angle."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import Parsed, full_row

DELIMITERS = ("",)
_TITLE = "an XFOIL polar"
_DASHES = re.compile(r"\s*-{3,}(\s+-{3,})+\s*")
_CONDITION = re.compile(r"\b(Mach|Re|Ncrit) *= *([\d.]+(?: e *\d+)?)")
_CELL = re.compile(r"\*+|-?[^\s*-]+(?:(?<=[eE])-\d+)?")  # a negative number may touch the one before it


def header_in(head: Sequence[Record]) -> int | None:
    for place, ((_, (names,)), (_, (below,))) in enumerate(pairwise(head[:30])):
        if "alpha" in names.lower().split() and _DASHES.fullmatch(below):
            return place
    return None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    conditions = {name: value.replace(" ", "") for _, (text,) in above for name, value in _CONDITION.findall(text)}
    names = re.sub(r"\b(Top|Bot) (Xtr|Itr)", r"\1_\2", header[1][0]).split()
    conditions = {name: value for name, value in conditions.items() if name not in names}
    columns = [Column(name, Role.INPUT if name.lower() == "alpha" else Role.OUTPUT) for name in names]

    def rows() -> Iterator[Record]:
        for line, (text,) in (row for row in below if row[1] and not _DASHES.fullmatch(row[1][0])):
            cells = ["" if "*" in cell else cell for cell in _CELL.findall(text)]  # stars are an overflow
            yield line, [*full_row(file, line, _TITLE, cells, len(names)), *conditions.values()]

    return Parsed(_TITLE, [*columns, *(Column(name, Role.INPUT) for name in conditions)], rows())
