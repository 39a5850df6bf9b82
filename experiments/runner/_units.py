"""Units of work: their cases, names, random numbers and results."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mfgp import InputError

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Unit:
    """The first argument of a unit's function. Take all randomness from `rng`."""

    name: str
    rng: np.random.Generator
    device: str
    quick: bool


def grid(**factors: Iterable[Any]) -> list[dict[str, Any]]:
    """A case for each combination, the last factor changing fastest."""
    for name, values in factors.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{name} must be a list of values. Write {name}=[{values!r}].", argument=name)
    return [dict(zip(factors, values, strict=True)) for values in product(*factors.values())]


def blocks(total: int, size: int) -> list[range]:
    """The numbers from 0 to `total` - 1, such as those of macro-replications, in ranges of at most `size`."""
    if total < 1 or size < 1:
        raise InputError(f"blocks needs a total and a size of at least 1, not {total} and {size}.")
    return [range(start, min(start + size, total)) for start in range(0, total, size)]


def unit_name(function: Callable[..., Any], case: Mapping[str, Any]) -> str:
    """Such as `score(macros=range(0, 10), start='empty')`."""

    def text(key: str, value: Any) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, tuple):
            return f"({', '.join(text(key, part) for part in value)})"
        if value is None or isinstance(value, str | int | float | range):
            return repr(value)
        raise InputError(
            f"{key} is of type {type(value).__name__}, but a case holds only numbers, text, tuples and ranges. Give "
            "its name in the case, and the thing itself as a keyword of map.",
            argument="cases",
        )

    return f"{function.__name__}({', '.join(f'{key}={text(key, case[key])}' for key in sorted(case))})"


def generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest(), "little"))


def run_unit(function: Callable[..., Any], name: str, seed: int, device: str, quick: bool, arguments: Any) -> str:
    """Its rows as JSON, so that they are the same whether they are new, sent by a worker, or read from a file."""
    try:
        rows = function(Unit(name, generator(seed, name), device, quick), **arguments)
        if isinstance(rows, pd.DataFrame):
            rows = rows.to_dict("records")
        rows = [rows] if isinstance(rows, Mapping) or not isinstance(rows, Iterable) else list(rows)
        if not all(isinstance(row, Mapping) and all(isinstance(key, str) for key in row) for row in rows):
            raise InputError("A unit must give a dict with text keys, several of them, or a data frame.")
        return json.dumps({"unit": name, "rows": [dict(row) for row in rows]}, default=_plain)
    except Exception as error:
        error.add_note(f"In the unit {name}.")
        raise


def saved_rows(path: Path, name: str) -> Rows | None:
    """None if the file is missing or damaged."""
    try:
        saved = json.loads(path.read_bytes())
        return [dict(row) for row in saved["rows"]] if saved["unit"] == name else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"A unit's rows hold numbers, text and arrays, but one holds {type(value).__name__}: {value!r}.")
