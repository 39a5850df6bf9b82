"""Validate a saved document against its schema, which is written in a small language of specs.

A spec is one of these: a dict, for an object with just those keys; a list of one spec, for any number of it; a set
of the values allowed; a type; a `Maybe`; or a string such as "finite: rows inputs", for an array with its kind of
entries and its named dimensions. A dimension has the same size wherever it appears, except between a list's items.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

# Each kind of entry, with NumPy's letter for its type and a test. "real" and "variance" may be NaN.
_ENTRIES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "real": ("f", lambda values: ~np.isinf(values)),
    "finite": ("f", np.isfinite),
    "variance": ("f", lambda values: ~(np.isinf(values) | (values < 0))),
    "size": ("f", lambda values: np.isfinite(values) & (values >= 0)),
    "positive": ("f", lambda values: np.isfinite(values) & (values > 0)),
    "integer": ("i", np.isfinite),
    "count": ("i", lambda values: values > 0),
    "flag": ("b", np.isfinite),
}


class Maybe(NamedTuple):
    """A spec whose value may also be null."""

    spec: Any


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def conform(value: Any, spec: Any, sizes: dict[str, int], name: str = "the model") -> Any:
    """Validate a value against a spec, and return it with its lists as tuples.

    A mismatch raises ValueError. The sizes of named dimensions are added to `sizes`.
    """
    if isinstance(spec, Maybe):
        return None if value is None else conform(value, spec.spec, sizes, name)
    if isinstance(spec, dict):
        require(value.keys() == spec.keys(), f"{name} has the wrong keys")
        return {key: conform(value[key], part, sizes, key) for key, part in spec.items()}
    if isinstance(spec, list):
        require(isinstance(value, list), f"{name} is not a list")
        return tuple(conform(item, spec[0], dict(sizes), name) for item in value)
    if isinstance(spec, str):
        kind, *dimensions = spec.replace(":", "").split()
        shape = tuple(sizes.setdefault(one, size) for one, size in zip(dimensions, value.shape, strict=True))
        require(value.shape == shape, f"{name} has the wrong shape")  # exactly: one entry would broadcast
        require(value.dtype.kind == _ENTRIES[kind][0] and _ENTRIES[kind][1](value).all(), f"{name} has a bad entry")
    else:
        require(value in spec if isinstance(spec, set) else isinstance(value, spec), f"{name} is {value!r:.40}")
    return value


def record(source: Any, spec: Mapping[str, Any], **given: Any) -> dict[str, Any]:
    """Build the document that a spec describes, from the entries `given` or else the attributes of `source`."""

    def entry(value: Any, part: Any) -> Any:
        if isinstance(part, Maybe):
            return None if value is None else entry(value, part.spec)
        if isinstance(part, list):
            return [entry(item, part[0]) for item in value]
        return record(value, part) if isinstance(part, dict) else value

    return {key: given[key] if key in given else entry(getattr(source, key), part) for key, part in spec.items()}
