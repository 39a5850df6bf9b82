"""Import the optional dependencies that only some features need."""

from importlib import import_module
from typing import Any

from mfgp._base.errors import InputError


class MissingExtraError(InputError, ImportError):
    """Reports a missing optional dependency. It is also an InputError, so a command prints it in one line."""


def require(module: str, extra: str) -> Any:
    """Import the module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f"In a clone of mfgp, run: pip install '.[{extra}]'"
        ) from error
