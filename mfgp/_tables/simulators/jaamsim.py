"""Read JaamSim's run outputs, in which each scenario's replications are followed by a row of their means."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from mfgp._base.words import counted
from mfgp._tables.cells import Guess, tidy, to_number
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import (
    CELLS,
    Parsed,
    cut_to_width,
    fault,
    in_one_unit,
    in_usual_case,
    is_data,
    trimmed,
)

DELIMITERS = CELLS[::-1]
_TITLE = "JaamSim's run outputs"
_LABELS = {"Scenario": Role.RECORD, "Replication": Role.REPLICATION}
_EXPRESSION = re.compile(r"\[[^\]\s]+\]\.[A-Za-z]|/ ?1\[")
_UNIT = re.compile(r"/ ?1 ?\[([^\]]+)\]$")


def header_in(head: Sequence[Record]) -> int | None:
    names = trimmed(in_usual_case(head[0][1], _LABELS))
    if len(head) < 2 or len(head[1][1]) < 2 or is_data(names):
        return None
    if names[:2] == list(_LABELS) and any(len(cells) > 2 and not tidy(cells[1]) for _, cells in head):
        return 0
    others = [name for name in names if name and name not in _LABELS]
    expressions = sum(_EXPRESSION.search(name) is not None for name in others)
    return 0 if expressions and (names[0] == "Scenario" or 2 * expressions >= len(others)) else None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names = in_usual_case(header[1], _LABELS)
    named = [place for place, name in enumerate(names) if name]
    outputs = [place for place in named if names[place + 1 : place + 2] == [""]]  # each is before its half-width
    blocks = [list(rows) for filled, rows in groupby(below, key=lambda row: bool(row[1])) if filled]
    runs, means, notes = list[Record](), list[Record](), list[str]()
    for block in blocks:
        whole = [row for line, cells in block if (row := _whole(line, cells, names, notes, file))]
        for place, row in enumerate(whole):
            if "Replication" in names:
                is_mean = not tidy(row[1][names.index("Replication")])
            else:
                is_mean = place == len(whole) - 1 and _is_mean(row, whole[:-1], named)
            (means if is_mean else runs).append(row)
    # A lone trailing tab says nothing, unless something is ever written there.
    has_widths = len(outputs) > 1 or any(tidy(cells[one + 1]) for _, cells in means + runs for one in outputs)
    if runs and means:
        notes.append(f"Left out {counted(len(means), 'row')} of means, which are not runs.")
    elif means or any(tidy(cells[one + 1]) for _, cells in runs for one in outputs):
        notes.append(
            "Its rows are means of replications. Their half-widths were left out, since no count comes with them."
        )
    runs, columns, values = runs or means, [], []
    in_order = _is_in_order(names, outputs, runs, means)
    for place in named:
        cells, unit = in_one_unit([row[place] for _, row in runs])
        role = _LABELS.get(names[place]) or (
            (Role.OUTPUT if place in outputs else Role.INPUT) if has_widths and in_order else None
        )
        if role != Role.OUTPUT and any(tidy(row[place]) == "*" for _, row in means + runs):
            role = Role.RECORD
            notes.append(
                Guess(f"{names[place]!r} differs between replications, so it is no input unless --x names it.")
            )
        columns.append(Column(names[place], role, stated[1] if (stated := _UNIT.search(names[place])) else unit))
        values.append(cells)
    rows = [(line, list(cells)) for (line, _), cells in zip(runs, zip(*values, strict=True), strict=True)]
    return Parsed(_TITLE, columns, rows, notes, inputs_first=in_order)


def _is_in_order(names: list[str], outputs: list[int], runs: list[Record], means: list[Record]) -> bool:
    """Tell whether the columns stand as JaamSim writes them: the labels, the inputs, and then the outputs."""
    if _LABELS.keys() & names[2:] or "" in names[:2] or names[:2] == list(_LABELS)[::-1]:
        return False
    inputs = [place for place, name in enumerate(names) if name and name not in _LABELS and place not in outputs]
    # An input that differs within a scenario has a star in the row of means.
    steady = [place for place in inputs if all(tidy(cells[place]) != "*" for _, cells in means)]
    settings = {tuple(cells[place] for place in steady) for _, cells in runs}
    return not (means and names[0] == "Scenario") or len(settings) <= len({cells[0] for _, cells in runs})


def _whole(line: int, cells: list[str], names: list[str], notes: list[str], file: str) -> Record | None:
    """Pad a row to the header's width, or return None if it has a failed run's message in place of outputs."""
    cells, needed = cut_to_width(cells, len(names)), len(trimmed(names))
    last = (trimmed(cells) or [""])[-1]
    if len(trimmed(cells)) < needed and re.search(r"[A-Za-z]{2} \S+ ", last):
        notes.append(Guess(f"Left out line {line}, which reports a failed run: {last[:100]!r}."))
        return None
    if not needed <= len(cells) <= len(names):
        raise fault(file, line, _TITLE, f"it has {len(cells)} cells, and the header has {len(names)}")
    return line, cells + [""] * (len(names) - len(cells))


def _is_mean(row: Record, before: list[Record], named: list[int]) -> bool:
    """Tell whether a row is the mean of the rows before it, for a file with no column of replications."""
    compared = 0
    for place in named if len(before) > 1 else ():
        mean, *values = (to_number(cells[place], ".") for _, cells in (row, *before))
        if mean is not None and (numbers := [value for value in values if value is not None]):
            size = max(map(abs, numbers))
            if not math.isclose(mean, math.fsum(numbers) / len(numbers), abs_tol=1e-9 * size):
                return False
            compared += 1
    return compared > 0
