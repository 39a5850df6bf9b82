"""Define the result of parsing a simulator's file, and the helpers that several layouts share."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mfgp._base.errors import InputError
from mfgp._tables.cells import Stored, looks_numeric, tidy, to_number
from mfgp._tables.layout import Column, Record

CELLS = (",", ";", "\t")  # a spreadsheet may have saved the file again with any
_MISSING = {"nan", "-nan", "n/a"}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *\[?((?![eE][\d+-])[A-Za-zµ%][\w/%]*)\]?")
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_SIZES = {
    prefix + base: (base, size)
    for base in ("s", "m", "g", "W", "J", "Hz", "V", "A", "bps", "b")
    for prefix, size in _PREFIXES.items()
}
_SIZES |= {"min": ("s", 60.0), "h": ("s", 3600.0), "d": ("s", 86400.0), "mps": ("mps", 1.0), "kmph": ("mps", 1 / 3.6)}
_SIZES |= {prefix + "B": ("b", 8 * size) for prefix, size in _PREFIXES.items() if size >= 1}
_SIZES |= {prefix + "iB": ("b", 8 * 1024.0**power) for power, prefix in enumerate("KMGT", 1)}


class Parsed(NamedTuple):
    title: str  # of the layout, for "Read FILE as ..."
    columns: list[Column]
    rows: Iterable[Record]
    notes: Sequence[str] = ()  # it may grow as the rows are read
    inputs_first: bool = False  # the inputs stand before the outputs, though it is not said where they end


def trimmed(cells: Sequence[str]) -> list[str]:
    """Tidy a row's cells, and drop the empty ones at its end."""
    kept = [tidy(cell) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def in_usual_case(cells: Sequence[str], own: Iterable[str]) -> list[str]:
    """Tidy a row's cells, and give the layout's `own` names their usual letter case, unless a cell already has it."""
    cells = [tidy(cell) for cell in cells]
    usual = {name.casefold(): name for name in own if name not in cells}
    return [usual.get(cell.casefold(), cell) for cell in cells]


def cut_to_width(cells: list[str], width: int) -> list[str]:
    """Drop the empty cells beyond `width`, and replace a simulator's NaN with an empty cell."""
    cells = cells if "".join(cells[width:]).strip() else cells[:width]
    return ["" if len(cell) < 12 and cell.strip().lower() in _MISSING else cell for cell in cells]


def is_data(cells: Sequence[str]) -> bool:
    return any(map(looks_numeric, cells))


def comments_above(head: Sequence[Record], mark: str) -> int:
    """Count the comment rows, which begin with `mark`, at the top of a file."""
    return next((place for place, (_, cells) in enumerate(head) if not tidy(cells[0]).startswith(mark)), len(head))


def uncommented(rows: Iterable[Record], mark: str) -> Iterator[Record]:
    return ((line, cells) for line, cells in rows if cells and not cells[0].lstrip().startswith(mark))


def unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def with_short_names(columns: Sequence[Column]) -> list[Column]:
    """Give columns that would share a short name their full names, which are their first aliases."""
    names = [one.name for one in columns]
    return [one._replace(name=one.aliases[0]) if one.aliases and names.count(one.name) > 1 else one for one in columns]


def in_one_unit(cells: Sequence[str]) -> tuple[list[str], str]:
    """Convert quantities such as 100s and 5000ms to the unit of the first, and return them with that unit.

    If the cells are not all quantities of one kind, they are returned unchanged, with an empty unit.
    """
    found = {cell: _QUANTITY.fullmatch(cell.strip()) for cell in cells if cell.strip() not in ("", "0")}
    quantities = {cell: (match[1], match[2]) for cell, match in found.items() if match}
    units = [unit for _, unit in quantities.values()]
    if not found or len(quantities) < len(found) or len({_SIZES.get(unit, (unit,))[0] for unit in units}) > 1:
        return list(cells), ""

    def converted(number: str, unit: str) -> str:
        value = to_number(number, ".")
        return Stored(
            number if unit == units[0] or value is None else f"{value * _SIZES[unit][1] / _SIZES[units[0]][1]:.15g}"
        )

    return [converted(*quantities[cell]) if cell in quantities else cell for cell in cells], units[0]


def fault(file: str, line: int, title: str, what: str) -> InputError:
    return InputError(f"{file}, line {line}: {what}. It was being read as {title}.")


def full_row(file: str, line: int, title: str, cells: list[str], width: int) -> list[str]:
    """Clean a row as `cut_to_width` does, and refuse it unless it has `width` cells."""
    if len(cells := cut_to_width(cells, width)) != width:
        raise fault(file, line, title, f"it has {len(cells)} cells, and the header has {width}")
    return cells


def split_words(cells: list[str]) -> list[str]:
    """Split a row at its spaces, if it was read whole as one cell."""
    return cells[0].split() if len(cells) == 1 else cells
