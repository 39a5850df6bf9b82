"""Read Dakota's tabular data. A % precedes the first name, and the variables come before the responses."""

import re
from collections.abc import Iterator, Sequence

from mfgp._tables.cells import tidy
from mfgp._tables.layout import Column, Record, Role
from mfgp._tables.simulators.parts import CELLS, Parsed, cut_to_width, is_data, split_words, trimmed, uncommented

DELIMITERS = ("", *CELLS)
_RESPONSE = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_ineq_con|nln_eq_con)(_\d+)?")  # its default labels


def header_in(head: Sequence[Record]) -> int | None:
    names, *rows = (trimmed(split_words(cells)) for _, cells in head[:2])
    if not rows or len(names) < 2 or not re.fullmatch(r"%[A-Za-z_][^,;]*", names[0]):
        return None
    return 0 if names[0] == "%eval_id" or (len(rows[0]) == len(names) and is_data(rows[0])) else None


def parse(above: Sequence[Record], header: Record, below: Iterator[Record], file: str) -> Parsed:
    first, *names = trimmed(split_words(header[1]))
    names.insert(0, tidy(first)[1:])
    start = next((place for place, name in enumerate(names) if _RESPONSE.fullmatch(name)), None)
    columns = []
    for place, name in enumerate(names):
        role = None if start is None else Role.INPUT if place < start else Role.OUTPUT
        role = Role.RECORD if name in ("eval_id", "mcmc_id") else role
        columns.append(Column(name, role, aliases=() if place else (first,)))
    rows = ((line, cut_to_width(split_words(cells), len(names))) for line, cells in uncommented(below, "%"))
    return Parsed("Dakota's tabular data", columns, rows, inputs_first=True)
