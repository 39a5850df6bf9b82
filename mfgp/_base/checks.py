"""Checks of single arguments that many functions share."""

from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any

import numpy as np

from mfgp._base.errors import InputError


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.", argument=name)


def count_of(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.", argument=name)
    return int(value)


def seed_of(random_state: Any) -> int:
    """Convert an integer or a NumPy generator to an integer seed. None gives a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return count_of("random_state", random_state, least=0)


def require_probability(probability: Any) -> float:
    if not isinstance(probability, Real) or not 0 < float(probability) < 1:
        raise InputError(
            f"probability must lie between 0 and 1, such as 0.95, not {probability!r}.", argument="probability"
        )
    return float(probability)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.", argument=name)
    return float(value)


def require_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        remedy = " For a Dask client, pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise InputError(
            f"executor must be a concurrent.futures.Executor or None, not {type(executor).__name__}.{remedy}",
            argument="executor",
        )
