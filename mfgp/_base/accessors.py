"""Make the getter and setter that GPyTorch needs to register a prior."""

from collections.abc import Callable
from functools import partial
from typing import Any


def accessors(name: str) -> tuple[Callable[[Any], Any], Callable[[Any, Any], None]]:
    """Return a getter and a setter of an attribute. Unlike lambdas, they can be pickled."""
    return partial(_read, name), partial(_assign, name)


def _read(name: str, owner: Any) -> Any:
    return getattr(owner, name)


def _assign(name: str, owner: Any, value: Any) -> None:
    setattr(owner, name, value)
