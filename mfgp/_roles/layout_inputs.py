"""Tell inputs from outputs with the help of a simulator's file layout."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mfgp._base.arrays import Array
from mfgp._roles.replications import count_of, groups_of, has_steps, runs_of, varies_within
from mfgp._roles.stack import Stack
from mfgp._tables.cells import listed
from mfgp._tables.layout import Role

_OUTPUT = "an output"
_UNEXPLAINED, _BY_CHANCE = 0.25, 1e-5


def not_inputs(rows: Stack, responses: Collection[int]) -> dict[int, str]:
    """Find the columns that the simulator's layout rules out as inputs, and say what each is instead."""
    table, runs, found = rows.table, runs_of(rows), {}
    for column, role in ((column, table.role(column)) for column in table.described):
        texts = rows.texts(column)
        if role == Role.OUTPUT:
            found[column] = _OUTPUT
        elif role in (Role.RUN, Role.REPLICATION, Role.RECORD):
            found[column] = f"a {role}"
        elif len(set(texts)) == 1:
            found[column] = "the same in every row"
        elif role == Role.STEP:
            found |= {} if has_steps(rows, column) else {column: "the time at which a run ended"}
        elif role is None and runs is not None and varies_within(runs, texts):
            found[column] = _OUTPUT
    if table.inputs_first:
        unknown = [one for one in table.described if not table.role(one)]
        first_output = min((one for one in unknown if one in responses or found.get(one) == _OUTPUT), default=math.inf)
        later = [one for one in unknown if one > first_output]
        found |= dict.fromkeys(later, _OUTPUT)
    return found


def outputs_after_grid(values: Mapping[int, Array]) -> list[int]:
    """Find the outputs of a table that starts with a full factorial design, run once: the columns after it."""
    columns, size = list(values), len(next(iter(values.values())))
    for count in range(2, len(columns)):
        first = {one: values[one] for one in columns[:count]}
        levels = [len(set(own)) for own in first.values()]
        if min(levels) > 1 and math.prod(levels) == size and is_grid(first):
            return columns[count:]
    return []


def outputs_after_sample(values: Mapping[int, Array]) -> list[int]:
    """Find the outputs of a table that starts with independently sampled inputs.

    They begin at the first column whose ranks are predicted by the ranks of the columns before it, by an F-test.
    """
    ranks = pd.DataFrame(dict(values)).rank().to_numpy()
    for count in range(1, min(ranks.shape[1], len(ranks) // 3)):
        before, own = np.column_stack([np.ones(len(ranks)), ranks[:, :count]]), ranks[:, count]
        left = np.var(own - before @ np.linalg.lstsq(before, own, rcond=None)[0]) / (own.var() or np.nan)
        freedom = len(own) - count - 1
        if left < _UNEXPLAINED and fdtrc(count, freedom, (1 - left) / count / (left / freedom + 1e-300)) < _BY_CHANCE:
            return list(values)[count:]
    return []


def is_grid(values: Mapping[int, Array]) -> bool:
    """Tell whether every combination of the columns' values occurs."""
    size = len(next(iter(values.values())))
    return math.prod(len(set(one)) for one in values.values()) == count_of(groups_of(list(values.values()), size))


def note_left_out(rows: Stack, reasons: Mapping[int, str]) -> None:
    for reason in dict.fromkeys(reasons.values()):
        names = [rows.table.names[column] for column, own in reasons.items() if own == reason]
        rows.table.notes.append(f"Left out {listed(names, 6)}: {'it' if len(names) == 1 else 'each'} is {reason}.")
