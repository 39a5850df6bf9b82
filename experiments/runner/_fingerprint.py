"""A digest of what decides a unit's result, so that a result made in another way is never taken for it."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib


def fingerprint(function: Any, *settings: Any) -> str:
    """Covers the function's code, and the functions and constants of the study that it uses, however indirectly.

    Comments, layout and the study's other functions do not count. Nor does the code of other modules that it reaches
    as `module.name`, or of installed packages.
    """
    home, seen = inspect.unwrap(function).__module__, set()

    def describe(value: Any) -> Any:
        if value is None or isinstance(value, str | bytes | int | float | range):
            return repr(value)
        if isinstance(value, Mapping):
            return [(describe(key), describe(entry)) for key, entry in value.items()]
        if isinstance(value, list | tuple):
            return [describe(entry) for entry in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(describe(entry)) for entry in value)
        if isinstance(value, partial):
            return describe([value.func, value.args, value.keywords])
        if isinstance(value, CodeType):
            return describe([value.co_code, value.co_names, value.co_consts])
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type) or inspect.isroutine(value):
            return describe_definition(inspect.unwrap(value) if inspect.isroutine(value) else value)
        if type(value).__module__ == home and hasattr(value, "__dict__"):
            return describe([type(value), vars(value)])  # its pickle would name the module, which may be __main__
        try:
            return joblib.hash(value)
        except (pickle.PicklingError, AttributeError, TypeError):
            return type(value).__qualname__

    def describe_definition(value: Any) -> Any:
        module = getattr(value, "__module__", None) or ""
        if id(value) in seen or not (module == home or module.startswith("experiments.")):
            return value.__name__
        seen.add(id(value))
        if not isinstance(value, FunctionType):
            return describe([entry for entry in vars(value).values() if isinstance(entry, FunctionType)])
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        return describe([value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed])

    return hashlib.sha256(repr([sys.version_info[:2], describe([function, *settings])]).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
