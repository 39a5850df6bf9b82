"""Read NetLogo's BehaviorSpace: a table with a row for each run or step, or a spreadsheet of runs side by side."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice

from mfgp._tables.cells import Guess, tidy
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import CELLS, Parsed, cut_to_width, fault, in_usual_case, trimmed, unquoted

DELIMITERS = CELLS
_RUN, _STEP = "[run number]", "[step]"
_TABLE, _SPREADSHEET = "a NetLogo BehaviorSpace table", "a NetLogo BehaviorSpace spreadsheet"
_EVERY_STEP, _LAST_STEP = "[all run data]", ("[initial & final values]", "[final value]")
_COUNTS = ("[steps]", "[total steps]")
_SUMMARIES = ("[reporter]", "[final]", "[min]", "[max]", "[mean]", *_COUNTS)
_ROWS_JUDGED, _FEWEST_RUNS_JUDGED = 2_000, 12
_FAILED = re.compile(r"<\w*(Exception|Error)\b.*", re.DOTALL)


def header_in(head: Sequence[Record]) -> int | None:
    titled = tidy(head[0][1][0]).startswith("BehaviorSpace results")
    for place, (_, cells) in enumerate(head[:12]):
        if tidy(cells[0]).lower() == _RUN or (titled and _STEP in map(tidy, cells)):
            return place
    return None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    names, notes, title = trimmed(in_usual_case(header[1], (_RUN, _STEP))), list[str](), _TABLE
    if names[1:] and all(map(str.isdecimal, names[1:])):
        names, runs = _side_by_side(names, below, file, header[0])
        below, title = iter(runs), _SPREADSHEET
    rows = _values(below, len(names), notes)
    first = list(islice(rows, _ROWS_JUDGED))
    in_order = names[0] == _RUN and _STEP in names and _begins_with_inputs(names, first)
    if not in_order:
        notes.append(Guess("Its columns seem to have been moved, so their order does not say which are inputs."))
    return Parsed(title, _columns(names, in_order=in_order), chain(first, rows), notes)


def _begins_with_inputs(names: list[str], rows: list[Record]) -> bool:
    """Tell whether the inputs still stand before the step, as NetLogo writes them, or columns have been moved since.

    An input keeps its value through a run. In a sweep, each of its values comes equally often with those of the others.
    """
    step, whole = names.index(_STEP), [cells for _, cells in rows if len(cells) == len(names)]
    runs = list({cells[0]: cells for cells in whole}.values())
    if len({tuple(cells[:step]) for cells in whole}) > len(runs):
        return False
    if len(runs) < _FEWEST_RUNS_JUDGED:
        return True

    def counts(*places: int) -> list[int]:
        return list(Counter(tuple(cells[place] for place in places) for cells in runs).values())

    swept = [one for one in range(1, len(names)) if 1 < len(counts(one)) < len(runs) and len(set(counts(one))) == 1]
    before = range(1, step)
    crossed = any(len(counts(*before, one)) == len(counts(*before)) * len(counts(one)) for one in swept if one > step)
    return not crossed and not (swept and any(len(counts(one)) == len(runs) for one in before))


def _columns(names: list[str], *, in_order: bool) -> list[Column]:
    step = names.index(_STEP) if in_order else None
    roles = [None if step is None else Role.INPUT if place < step else Role.OUTPUT for place in range(len(names))]
    own = {_RUN: Role.RUN, _STEP: Role.STEP}
    return [Column(name, own.get(name, role)) for name, role in zip(names, roles, strict=True)]


def _values(rows: Iterable[Record], width: int, notes: list[str]) -> Iterator[Record]:
    has_failed = False
    for line, cells in rows:
        failed = [cell[:1] == "<" and _FAILED.fullmatch(cell) is not None for cell in cells]
        if any(failed) and not has_failed:
            has_failed = True
            notes.append(Guess(f"A reporter failed on line {line}. Each such cell was taken as empty."))
        values = ["" if bad else unquoted(cell) for cell, bad in zip(cells, failed, strict=True)]
        yield line, cut_to_width(values, width)


def _side_by_side(numbers: list[str], below: Iterator[Record], file: str, first: int) -> tuple[list[str], list[Record]]:
    rows = [(line, cells + [""] * (len(numbers) - len(cells))) for line, cells in below if cells]
    labels = [tidy(cells[0]) for _, cells in rows]
    start = next((place for place, label in enumerate(labels) if label in (_EVERY_STEP, *_LAST_STEP)), len(rows))
    settings = {
        label: cells for label, (_, cells) in zip(labels[:start], rows, strict=False) if label not in _SUMMARIES
    }
    counts = next((cells for label, (_, cells) in zip(labels, rows, strict=True) if label in _COUNTS), None)
    runs = [[place for place, _ in run] for _, run in groupby(list(enumerate(numbers))[1:], key=lambda pair: pair[1])]
    data, every_step = rows[start + 1 :], labels[start : start + 1] == [_EVERY_STEP]
    if not data or counts is None:
        raise fault(file, first, _SPREADSHEET, "the runs' values do not follow, so it is cut short or has no reporters")
    reporters = [[tidy(rows[start][1][place]) for place in run] for run in runs]
    if any(own != reporters[0] for own in reporters):
        raise fault(file, rows[start][0], _SPREADSHEET, "the runs have different reporters")
    has_steps, table = reporters[0][0] == _STEP, []
    for run in runs:
        opening = [numbers[run[0]], *(cells[run[0]] for cells in settings.values())]
        for step, (line, cells) in enumerate(data if every_step else data[-1:]):
            values = [cells[place] for place in run]
            if "".join(values).strip() or not every_step:
                added = [] if has_steps else [str(step) if every_step else counts[run[0]]]
                table.append((line, [*opening, *added, *values]))
    return [_RUN, *settings, *([] if has_steps else [_STEP]), *reporters[0]], table
