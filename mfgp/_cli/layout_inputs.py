"""What a simulator's layout says of which columns are inputs."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mfgp._base.arrays import Array
from mfgp._cli.replications import count_of, groups_of, has_steps, runs_of, varies_within
from mfgp._cli.stack import Stack
from mfgp._tables.cells import listed
from mfgp._tables.layout import Role

_OUTPUT = "an output"
_UNEXPLAINED, _BY_CHANCE = 0.25, 1e-5


def not_inputs(rows: Stack, responses: Collection[int]) -> dict[int, str]:
    """What each column is that the layout rules out."""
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
        ends = [
            one for one in table.described if (one in responses or found.get(one) == _OUTPUT) and not table.role(one)
        ]
        later = [one for one in table.described if one > min(ends, default=math.inf) and not table.role(one)]
        found |= dict.fromkeys(later, _OUTPUT)
    return found


def beyond_the_grid(values: Mapping[int, Array]) -> list[int]:
    """Where inputs come first: the columns after those that form a full grid, and so already tell the rows apart."""
    columns, size = list(values), len(next(iter(values.values())))
    for count in range(2, len(columns)):
        levels = [len(set(values[one])) for one in columns[:count]]
        if min(levels) > 1 and math.prod(levels) == size == count_of(
            groups_of([values[one] for one in columns[:count]], size)
        ):
            return columns[count:]
    return []


def beyond_the_sample(values: Mapping[int, Array]) -> list[int]:
    """Where inputs come first: the columns from the first that those before it predict, as no sampled input is."""
    ranks = pd.DataFrame(dict(values)).rank().to_numpy()
    for count in range(1, min(ranks.shape[1], len(ranks) // 3)):
        before, own = np.column_stack([np.ones(len(ranks)), ranks[:, :count]]), ranks[:, count]
        left = np.var(own - before @ np.linalg.lstsq(before, own, rcond=None)[0]) / (own.var() or np.nan)
        freedom = len(own) - count - 1
        if left < _UNEXPLAINED and fdtrc(count, freedom, (1 - left) / count / (left / freedom + 1e-300)) < _BY_CHANCE:
            return list(values)[count:]
    return []


def is_grid(values: Mapping[int, Array]) -> bool:
    size = len(next(iter(values.values())))
    return math.prod(len(set(one)) for one in values.values()) == count_of(groups_of(list(values.values()), size))


def note_left_out(rows: Stack, reasons: Mapping[int, str]) -> None:
    for reason in dict.fromkeys(reasons.values()):
        names = [rows.table.names[column] for column, own in reasons.items() if own == reason]
        rows.table.notes.append(f"Left out {listed(names, 6)}: {'it' if len(names) == 1 else 'each'} is {reason}.")
