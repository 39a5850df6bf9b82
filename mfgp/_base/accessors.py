"""The pair of functions that GPyTorch asks for with a prior."""

from collections.abc import Callable
from functools import partial
from typing import Any


def accessors(name: str) -> tuple[Callable[[Any], Any], Callable[[Any, Any], None]]:
    """Return a getter and a setter of an attribute, which can be pickled as lambdas cannot."""
    return partial(_read, name), partial(_assign, name)


def _read(name: str, owner: Any) -> Any:
    return getattr(owner, name)


def _assign(name: str, owner: Any, value: Any) -> None:
    setattr(owner, name, value)
