"""Read the design points of Ansys Workbench, from an export or a log. Comments give the names of the header's codes."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from mfgp._base.words import counted
from mfgp._tables.cells import Guess, tidy
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import CELLS, Parsed, fault, full_row, trimmed, with_short_names

DELIMITERS = CELLS
_TITLE = "Ansys Workbench design points"
_PARAMETER = re.compile(r"(P\d+)(?: - (.*?)(?: \[([^\[\]]*)\])?)?")
_NEXT_PARAMETER = re.compile(r"[#,\s]+(?=P\d+ - )")
_INVALIDATED = re.compile(r"invalid|ungültig", re.IGNORECASE)


def _is_header(cells: Sequence[str]) -> bool:
    names = trimmed(cells)
    return names[:1] == ["Name"] and len(names) > 1 and all(map(_PARAMETER.fullmatch, names[1:]))


def header_in(head: Sequence[Record]) -> int | None:
    place = next((place for place, (_, cells) in enumerate(head) if _is_header(cells)), None)
    if place is None:
        return None
    return place if any("P" in text and " - " in text for _, row in head[: place + 1] for text in row) else None


def _defined(texts: Sequence[str]) -> dict[str, Column]:
    found = (_PARAMETER.fullmatch(text.strip()) for text in texts)
    return {
        one[1]: Column(one[2], None, one[3] or "", (f"{one[1]} - {one[2]}", one[1], one[0], one[0].split(" - ", 1)[1]))
        for one in found
        if one and one[2]
    }


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    known, codes, rows = dict[str, Column](), list[str](), list[tuple[int, dict[str, str]]]()
    stale, notes, unexplained = 0, list[str](), 0
    for line, cells in (row for row in chain(above, [header], below) if row[1]):
        if (is_header := _is_header(cells)) or tidy(cells[0]).startswith("#") or line < header[0]:
            comment = ", ".join(trimmed(cells))
            for code, column in _defined(cells if is_header else _NEXT_PARAMETER.split(comment)).items():
                if code in known and known[code].unit != column.unit and any(code in row for _, row in rows):
                    raise fault(file, line, _TITLE, f"the unit of {code} changes. Keep the rows of one unit")
                known[code] = column
            codes = [name.split(" - ")[0] for name in trimmed(cells)] if is_header else codes
            if _INVALIDATED.search(comment) and " - " not in comment:
                stale, rows = stale + len(rows), []
            unexplained = 0 if is_header or not rows else unexplained or line
        elif tidy((cells := full_row(file, line, _TITLE, cells, len(codes)))[0]) != "Units":
            if unexplained:
                advice = f"If the comment on line {unexplained} says that the model changed, remove the rows above."
                notes.append(Guess(advice))
            rows.append((line, dict(zip(codes, cells, strict=True))))
            unexplained = 0
    codes = list(dict.fromkeys([*codes, *(code for _, row in rows for code in row)]))
    columns = [Column("Name", Role.RECORD), *(known.get(code, Column(code)) for code in codes[1:])]
    if stale:
        notes.append(f"Left out {counted(stale, 'row')} that a later change to the model invalidated.")
    table = [(line, [row.get(code, "") for code in codes]) for line, row in rows]
    return Parsed(_TITLE, with_short_names(columns), table, notes, inputs_first=True)
