"""Read a table that has a row of units below its names. They are in brackets, as in OpenFAST's, or some are a dash."""

import re
from collections.abc import Iterator, Sequence

from mfgp._tables.cells import is_error, listed, looks_numeric, tidy
from mfgp._tables.layout import Column, Record, Role, column_names
from mfgp._tables.simulators.parts import CELLS, Parsed, cut_to_width, is_data, trimmed

DELIMITERS = (*CELLS[::-1], "")
_UNIT = re.compile(r"\((.*)\)|\[(.*)\]")
_NO_UNIT, _MISSING = "-", {"na", "n/a", "nan", "null", "none", "?", "failed", "error", "inf"}
_WORD = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\S+")


def _words(cells: list[str], *, whole: bool) -> list[str]:
    return _WORD.findall(cells[0]) if whole else cells


def _are_bare_units(units: list[str], values: list[str]) -> bool:
    """Tell units such as -,1/min,-,min from a first run whose numbers are missing."""
    stated = [(unit, value) for unit, value in zip(units, values, strict=False) if unit not in ("", _NO_UNIT)]
    are_units = all(
        looks_numeric(value) and unit.lower() not in _MISSING and not is_error(unit) for unit, value in stated if value
    )
    return _NO_UNIT in units and are_units and any(value for _, value in stated)


def header_in(head: Sequence[Record]) -> int | None:
    for place, (_, cells) in enumerate(head[1:-1]):
        if tidy(cells[0])[:1] not in "([-" and len(cells) == 1:
            continue
        names, units, values = (trimmed(_words(row, whole=len(cells) == 1)) for _, row in head[place : place + 3])
        bracketed = sum(_UNIT.fullmatch(unit) is not None for unit in units)
        are_units = 2 * bracketed >= sum(map(bool, units)) or _are_bare_units(units, values)
        if are_units and len(names) >= max(len(units), 2) and len(values) > 1:
            if is_data(values) and not is_data(units) and not is_data(names):
                return place
        elif is_data(cells) and is_data(head[place + 2][1]):
            break
    return None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    whole, is_fast = len(header[1]) == 1, any("FAST" in " ".join(cells) for _, cells in above)
    names, written = column_names(trimmed(_words(header[1], whole=whole))), next(cells for _, cells in below if cells)
    units = [tidy(cell) for cell in _words(written, whole=whole)] + [""] * len(names)
    are_bare = _NO_UNIT in units
    # OpenFAST writes a channel as often as it was asked for.
    kept = [place for place, name in enumerate(names) if not (is_fast and name in names[:place])]
    columns = []
    for place in kept:
        unit = (
            (found[1] or found[2] or "").strip()
            if (found := _UNIT.fullmatch(units[place]))
            else units[place] * are_bare
        )
        role = Role.STEP if names[place] == "Time" else Role.OUTPUT if is_fast and "Time" in names else None
        columns.append(Column(names[place], role, "" if unit == _NO_UNIT else unit))

    def rows() -> Iterator[Record]:
        for line, cells in below:
            values = cut_to_width(cells[0].split() if whole and cells else cells, len(names))
            yield line, [values[place] for place in kept] if len(values) == len(names) else values

    again = [name for place, name in enumerate(names) if place not in kept]
    notes = [f"Left out the repeats of {listed(again)}."] if again else []
    return Parsed("OpenFAST's output" if is_fast else "a table with a row of units", columns, rows(), notes)
