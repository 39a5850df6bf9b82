"""Which columns are inputs when `--x` does not say."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfgp._errors import InputError
from mfgp._io.table import Rows
from mfgp._io.table_cells import folded, looks_numeric, quoted

_COUNTED = "rep|repl|replica|replicate|replication|repetition|repeat|run|trial|row|obs|observation|sample|scenario"
_COUNTED += "|experiment|case|sim|simulation|job|iter|iteration|stream|seed"
_SUFFIX = "id|no|nr|num|number|index|idx"
_IDENTIFIER = re.compile(rf"({_COUNTED}) ?({_SUFFIX})?|id|index|idx|no|nr|#|.* id|(random|rng) ?seed")
_MEANT_FOR = {"level": "--level", "fidelity": "--level", "noise var": "--noise-var", "variance": "--noise-var"}
_SHORTEST_COUNT = 5  # fewer rows count up by chance
_REMEDY = "Name the inputs with --x."


def default_inputs(rows: Rows, named: Collection[int], level: Sequence[object] | None) -> tuple[list[int], list[str]]:
    """The numeric columns that are not `named` and do not just number the runs, and any doubts about them."""
    table, values = rows.table, {}
    for column, name in enumerate(table.names):
        if column in named:
            continue
        texts = rows.texts(column)
        if not name and not any(texts):
            continue
        if reason := _reason_to_leave(name, column, set(texts)):
            table.notes.append(f"Left out column {quoted(name) if name else column + 1}: {reason}.")
        elif not name:
            raise InputError(f"{table.name}: column {column + 1} has numbers but no name. Name it, or give --x.")
        else:
            table.find(name, "is an input")  # refuses a name that two columns have
            try:
                values[column] = rows.numbers(column)
            except InputError as error:
                raise InputError(f"{error} If this column is not an input, name the inputs with --x.") from None
    if not values:
        raise InputError(f"{table.name} has no numeric column left to be an input. {_REMEDY}")

    doubts = []
    for column, own in values.items():
        name, others = table.names[column], [other for place, other in values.items() if place != column]
        if others and len(own) >= _SHORTEST_COUNT and own[0] in (0, 1) and _counts_rows(own, rows.lines):
            raise InputError(f"{table.name}: column {quoted(name)} counts the rows, so it may be a run id. {_REMEDY}")
        if others and _counts_within(own, others if level is None else [*others, np.array(level)]):
            doubts.append(
                f"The input {quoted(name)} counts up wherever the other inputs repeat. "
                "If it is a replication number, name the real inputs with --x."
            )
        if flag := _MEANT_FOR.get(_words(name)):
            doubts.append(f"The column {quoted(name)} was taken as an input. Was it meant for {flag}?")
    return list(values), doubts


def _words(name: str) -> str:
    """RunID, run_id and 'Run #' become 'run id', 'run id' and 'run'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", folded(spaced)).strip() or name


def _reason_to_leave(name: str, column: int, texts: set[str]) -> str | None:
    if not any(texts):
        return "it is empty"
    # One number is enough: a numeric column with bad cells must be an error, not a missing input.
    if not any(map(looks_numeric, texts)):
        return "it holds text"
    if not name and column == 0:
        return "it has no name, so it was taken for an index"
    if _IDENTIFIER.fullmatch(_words(name)) and all(re.fullmatch(r"(-?\d+([.,]0*)?)?", text) for text in texts):
        return "it looks like a replication number or run id (--x can name it as an input)"
    return None


def _counts_rows(values: NDArray[np.float64], lines: Sequence[int]) -> bool:
    """Up by one each row, or by more where rows were dropped."""
    steps = np.diff(values)
    return bool(((steps == 1) | (steps == np.diff(lines))).all())


def _counts_within(values: NDArray[np.float64], keys: list[NDArray[np.float64]]) -> bool:
    """Whether it runs 1, 2, 3 at each site. So does an input of a full factorial design, hence only a doubt."""
    if values.min() not in (0, 1) or (values % 1).any() or values.max() < 2:
        return False
    groups = pd.Series(values).groupby(keys)
    sizes = groups.size()
    return bool((groups.nunique() == sizes).all() and sizes.max() == np.ptp(values) + 1)
