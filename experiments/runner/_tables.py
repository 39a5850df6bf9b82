"""Tables that put our results beside a paper's."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mfgp import InputError


def compare(
    raw: pd.DataFrame, values: str | Sequence[str], by: str | Sequence[str], paper: Mapping[Any, float] | None = None
) -> pd.DataFrame:
    """The columns `paper`, `ours` (the mean), `se` (its standard error) and `n`, indexed by the groups of `by`.

    The rows of a group must be independent, and `n` counts those that are not NaN. A list of `values` adds a last
    level, `measure`, to the index. `paper` is keyed as the index is, and may leave groups out.
    """
    keys, measures = ([names] if isinstance(names, str) else list(names) for names in (by, values))
    if missing := [name for name in keys + measures if name not in raw]:
        raise InputError(f"The results have no column {missing[0]!r}. They have {', '.join(map(str, raw))}.")
    rows = []
    for group, part in raw.groupby(keys, sort=False, dropna=False):
        for measure in measures:
            column = part[measure].astype(float)
            label = [*group] if isinstance(values, str) else [*group, measure]
            rows.append([*label, np.nan, column.mean(), column.sem(), column.count()])
    levels = keys if isinstance(values, str) else [*keys, "measure"]
    table = pd.DataFrame(rows, columns=[*levels, "paper", "ours", "se", "n"]).set_index(levels)
    groups, paper = list(table.index), paper or {}
    if unknown := [key for key in paper if key not in groups]:
        raise InputError(f"paper has {unknown[0]!r}, which is not among the groups: {groups}.", argument="paper")
    return table.assign(paper=[float(paper.get(group, np.nan)) for group in groups])


def markdown(frame: pd.DataFrame) -> str:
    """A named index is included. Numbers get four significant digits, or two in a column `se`, and NaN is blank."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    lines = [[_cell(name, 4) for name in frame], ["---:" if right else "---" for right in numeric]]
    for row in frame.itertuples(index=False):
        lines.append([_cell(value, 2 if name == "se" else 4) for name, value in zip(frame, row, strict=True)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 10 ** (digits - 1) <= abs(float(value)) < 1e9 else f"{value:.{digits}g}"
    return re.sub(r"([\\|*`<\[])", r"\\\1", " ".join(str(value).split()))
