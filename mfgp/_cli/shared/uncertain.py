"""Declare and read the flags of inputs that have a value or a distribution, and of an event on the outputs."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import finite_number, name_list
from mfgp._cli.shared.priors import FORMS, distribution_of, prior_flag
from mfgp._tables.cells import looks_numeric
from mfgp._tables.header import match_name

if TYPE_CHECKING:
    from mfgp._data.schema import Schema

INPUT: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=FORM"}
INPUT_FORMS = f"a value, values A,B,C, or {FORMS}"


def distributions_in(flag: str, texts: Sequence[str], schema: "Schema | None" = None) -> dict[str, Any]:
    """Read each NAME=FORM of a flag. With a `schema`, names and categories are matched to a model's."""
    distributions: dict[str, Any] = {}
    categories = {} if schema is None else dict(zip(schema.input_labels, schema.categories, strict=False))
    for text in texts:
        given, _, form = text.rpartition("=")
        name = given.strip() if schema is None else match_name(flag, given or text, schema.input_labels)
        if name in distributions or not name:
            raise InputError(f"{flag} names {name!r} twice." if name else f"{flag} must be NAME=FORM, not {text!r}.")
        try:
            distributions[name] = _distribution(text, form, categories.get(name), may_be_words=schema is None)
        except argparse.ArgumentTypeError as error:
            raise InputError(f"{flag} {name}: {error}.") from None
    return distributions


def _distribution(text: str, form: str, categories: Sequence[str] | None, *, may_be_words: bool) -> Any:
    from mfgp._roles.labels import find_label

    if ":" in form and not categories:
        return distribution_of(prior_flag(text))
    values: list[Any] = name_list(form)
    if categories:
        values = [find_label(one, categories) for one in values]
        if None in values:
            raise argparse.ArgumentTypeError(f"expected some of {', '.join(categories)}, not {form!r}")
    elif not may_be_words or all(map(looks_numeric, values)):
        if len(values) == 2 and not all(finite_number(one).is_integer() for one in values):
            raise argparse.ArgumentTypeError(f"for a range write uniform:{form}, or give three values or more")
        values = list(map(finite_number, values))
    return values[0] if len(values) == 1 else {value: values.count(value) for value in values}


def add_event(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the event", "For several outputs at once, repeat these with names.").add_argument
    for flag, side in (("--above", "above"), ("--below", "below")):
        add(flag, type=_limit, action="append", default=[], metavar="[NAME=]Y", help=f"an output is {side} this")
    add("--either", action="store_true", help="one of the named outputs is enough, and not all of them")


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    return name.strip(), finite_number(value)


def event_of(arguments: argparse.Namespace, outputs: Sequence[str] | None = None) -> dict[str, Any]:
    """Turn the flags into `above`, `below` and `either`. Names are matched to any `outputs` given."""
    event: dict[str, Any] = {"either": arguments.either}
    for side in ("above", "below"):
        pairs = getattr(arguments, side)
        limits = {match_name(f"--{side}", name, outputs) if name and outputs else name: value for name, value in pairs}
        if len(limits) < len(pairs) or ("" in limits and len(limits) > 1):
            raise InputError(f"--{side} must be given once, or once for each output as NAME=Y.")
        event[side] = limits.get("", limits or None)
    return event
