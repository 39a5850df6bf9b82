"""Turn what a simulator returned, printed or wrote into named outputs."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from mfgp._base.errors import InputError
from mfgp._tables.cells import FORTRAN_NUMBER, tidy, to_number
from mfgp._tables.frames import read_table

UNNAMED = ""  # the name of an output that is one bare number
SHOWN_CHARACTERS = 500
Outputs = dict[str, Any]  # numbers and text, with NaN for a missing number
_OUTSIDE_STRINGS = re.compile(rf'"(?:[^"\\]|\\.)*"|(?<![\w.])(?P<number>{FORTRAN_NUMBER})')
_PAIR = re.compile(r"(.+?)\s*[=:]\s*(\S+)|(\S+)\s+(\S+)")


class Outcome(NamedTuple):
    outputs: Outputs
    error: str | None = None


class _Object(list[tuple[str, Any]]):
    """The entries of a JSON object. A dict would lose one whose key comes twice."""


def _value(given: Any) -> float | str:
    if isinstance(given, Integral) and not isinstance(given, bool) and 2**53 < abs(int(given)) < 10**300:
        return int(given)  # a long identifier does not survive as a float
    if isinstance(given, str) and (number := to_number(given, ".")) is not None:
        return given if re.match(r"[+-]?(0\d|\d{16,}$)", given) else number
    if given is None or isinstance(given, Real) or (hasattr(given, "__float__") and not isinstance(given, complex)):
        with suppress(OverflowError, TypeError):
            return math.nan if given is None else float(given)
    return str(given)


def _leaves(name: str, given: Any) -> Iterator[tuple[str, float | str]]:
    """Yield each single value, under a name such as temp[0] or tip.x."""
    given = given._asdict() if hasattr(given, "_asdict") else given
    if isinstance(given, _Object) or hasattr(given, "items"):
        for key, entry in given if isinstance(given, _Object) else given.items():
            yield from _leaves(f"{name}.{key}" if name else tidy(str(key)) or "_", entry)
    elif isinstance(given := given.tolist() if hasattr(given, "tolist") else given, list | tuple):
        for place, entry in enumerate(given):
            yield from _leaves(name if len(given) == 1 and not name else f"{name or 'y'}[{place}]", entry)
    else:
        yield name, _value(given)


def outcome_of_result(result: Any) -> Outcome:
    """Read what a function returned: a number, a dict whose values may be nested, or None for a failure."""
    if result is None:
        return Outcome({}, "It gave no result.")
    outputs: Outputs = {}
    for name, value in _leaves(UNNAMED, result):
        free = name
        while free in outputs:
            free += "_"
        outputs[free] = value
    if all(isinstance(value, str) for value in outputs.values()):
        return Outcome({}, f"It gave no number: {repr(result)[:SHOWN_CHARACTERS]}")
    return Outcome(outputs)


def not_finite(outputs: Outputs) -> list[str]:
    """List the outputs that are NaN or infinite."""
    return [name for name, value in outputs.items() if isinstance(value, float) and not math.isfinite(value)]


def _number_or_object(text: str) -> Outcome | None:
    def in_json(found: re.Match[str]) -> str:
        return json.dumps(to_number(found[0], ".")) if found["number"] else found[0]

    if (lone := to_number(text, ".")) is not None:
        return Outcome({UNNAMED: _value(int(text) if text.isdecimal() else lone)})
    with suppress(ValueError, RecursionError):
        parsed = json.loads(_OUTSIDE_STRINGS.sub(in_json, text), object_pairs_hook=_Object)
        if isinstance(parsed, _Object) and not (outcome := outcome_of_result(parsed)).error:
            return outcome
    return None


def outcome_of(line: str) -> Outcome:
    """Read a program's last line, which is one number or a JSON object."""
    fault = f"Its last line is not a number or a JSON object of them: {line[:SHOWN_CHARACTERS]!r}"
    return _number_or_object(line) or Outcome({}, fault if line else "It printed nothing.")


def _named_number(line: str) -> tuple[str, float] | None:
    """Read `name = 1.5` or `name 1.5`, or `1.5 name` as Dakota has it."""
    words = [word for word in found.groups() if word] if (found := _PAIR.fullmatch(line)) else []
    numbers = [math.nan if word.lower() in ("nan", "inf", "-inf") else to_number(word, ".") for word in words]
    if numbers.count(None) != 1:
        return None
    return words[numbers.index(None)], next(number for number in numbers if number is not None)


def outcome_of_file(path: Path) -> Outcome:
    """Read a file of results: a number, a JSON object, a named number on each line, or a table."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace").strip()
    except OSError as error:
        return Outcome({}, f"It left no readable {path.name}: {error.strerror}.")
    if outcome := _number_or_object(text):
        return outcome
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    pairs = [pair for line in lines if (pair := _named_number(line))]
    if pairs and len(pairs) == len(lines):
        return outcome_of_result(_Object(pairs))
    if lines and all(to_number(line, ".") is not None for line in lines):
        return outcome_of_result([to_number(line, ".") for line in lines])
    try:
        table = read_table(path)
    except InputError as error:
        return Outcome({}, f"It left a file that cannot be read: {error}")
    return outcome_of_result(table.to_dict("records")[0] if len(table) == 1 else table.to_dict("list"))
