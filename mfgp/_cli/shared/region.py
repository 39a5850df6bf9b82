"""Declare and read the flags that say where runs may be made: bounds, constraints and candidates."""

import argparse
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import NAMES, name_list
from mfgp._cli.shared.messages import tell
from mfgp._cli.shared.reading import opened
from mfgp._cli.shared.uncertain import distributions_in
from mfgp._tables.cells import looks_numeric, spelt, to_number
from mfgp._tables.header import Header

if TYPE_CHECKING:
    from mfgp._models.view import FittedView


def _add_region(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the flags that every region has, and return the function that adds more to their group."""
    add = parser.add_argument_group("where runs may be made").add_argument
    meaning = "an input's range, or its categories or only values as NAME=A,B,C; repeat it for each"
    add("--bounds", type=_bound, action="append", metavar="NAME=LOW:HIGH", help=meaning)
    add("--integer", **NAMES, help="the inputs that are whole numbers")
    add("--constraint", action="append", metavar="RULE", help="such as 'a + 2*b <= 10'; may be repeated")
    add("--candidates", metavar="TABLE", help="a table of the only points to consider, or - for standard input")
    return add


def add_new_region(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the flags of a region that is given from scratch, for a command with no model."""
    add = _add_region(parser)
    add("--log", **NAMES, help="the positive inputs to cover evenly on a log scale")
    add("--x", **NAMES, help="the inputs among the candidates' columns (default: as for fit)")
    return add


def add_model_region(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the flags of a region that defaults to the range of a model's sites."""
    add = _add_region(parser)
    add("--continuous", action="store_true", help="inputs that --integer does not name need not be whole")
    return add


def region_within(arguments: argparse.Namespace, view: "FittedView") -> dict[str, Any]:
    """Turn the flags of `add_model_region` into the keyword arguments of `suggest` and `best`."""
    from mfgp._roles.points import match_columns, read_points

    schema, candidates, trend = view.schema, None, None
    inputs = Header("The model", list(schema.input_labels))

    def matched(name: str) -> str:
        return schema.input_labels[inputs.find(name, "is given")] if inputs.places(name) else name

    integer: Any = [matched(name) for name in arguments.integer or ()]
    if arguments.candidates is not None:
        with opened(arguments.candidates, arguments) as table:
            columns = match_columns(table, schema, schema.levels[-1])
            candidates, trend = read_points(table.read(), columns, schema)
        tell(table.notes)
    elif not arguments.continuous:  # --integer adds to the inputs that were whole in training
        integer = [*(view.sites.x % 1 == 0).all(axis=0).nonzero()[0].tolist(), *integer]
    bounds = {matched(name): values for name, values in bounds_of(arguments).items()}
    given = {"bounds": bounds, "constraint": arguments.constraint}
    return given | {"candidates": candidates, "integer": integer or False, "trend": trend}


def add_choice_region(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where a best setting may lie."""
    meaning = "the table's rows with no response were never run, so there is no need to keep away from them"
    add_model_region(parser)("--not-failed", action="store_true", help=meaning)


def where_to_choose(arguments: argparse.Namespace, view: "FittedView") -> dict[str, Any]:
    """Turn the flags of `add_choice_region`, and --given, into keyword arguments of `best`."""
    given = distributions_in("--given", arguments.given, view.schema)
    return region_within(arguments, view) | {"given": given, "failed": () if arguments.not_failed else None}


def _bound(text: str) -> tuple[str, tuple[float, float] | list[str]]:
    """Parse NAME=LOW:HIGH, or NAME=A,B for categories."""
    name, _, values = text.rpartition("=")
    with suppress(ValueError, argparse.ArgumentTypeError):
        if name.strip() and ":" in values and "," not in values:
            low, high = map(float, values.split(":"))
            return name.strip(), (low, high)
        labels = name_list(values)
        # 1,30 is far more often a range mistyped than two categories.
        if name.strip() and ":" not in values and not (len(labels) < 3 and all(map(looks_numeric, labels))):
            return name.strip(), labels
    raise argparse.ArgumentTypeError(
        f"expected NAME=LOW:HIGH, such as load=0.5:0.9, or categories such as rule=fifo,spt, not {text!r}"
    )


def bounds_of(arguments: argparse.Namespace, categorical: Collection[str] = ()) -> dict[str, Any]:
    """Gather --bounds by name. A list of plain numbers is an input's only values, unless it is `categorical`."""
    import pandas as pd

    bounds: dict[str, Any] = {}
    for name, values in arguments.bounds or ():
        if name in bounds:
            raise InputError(f"--bounds names {name!r} twice. Name each input once.")
        if isinstance(values, tuple):
            bounds[name] = values
        elif name not in categorical and all(spelt(to_number(text, ".")) == text != "None" for text in values):
            bounds[name] = list(map(float, values))
        else:
            bounds[name] = pd.Categorical(values)
    return bounds


def read_candidates(arguments: argparse.Namespace, trend: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
    """Read the inputs of any --candidates as a frame, and the `trend` columns to copy from it."""
    import pandas as pd

    from mfgp._roles.categories import holds_words, read_categories
    from mfgp._roles.inputs import default_inputs
    from mfgp._roles.stack import Stack

    if arguments.candidates is None:
        return None, {}
    with opened(arguments.candidates, arguments) as table:
        trends = [table.find(name, "--trend names") for name in trend]
        inputs = list(dict.fromkeys(table.find(name, "--x names") for name in arguments.x or ()))
        rows, doubts = table.read(), list[str]()
        if not inputs:
            inputs, doubts = default_inputs(stack := Stack.of([rows]), trends, None)
            table.notes += stack.table.notes
        frame = pd.DataFrame()
        for place in inputs:
            worded = holds_words(rows.texts(place))
            frame[table.names[place]] = read_categories(rows, place) if worded else rows.numbers(place)
        copied = {table.names[place]: rows.numbers(place) for place in trends if place not in inputs}
    tell(table.notes, doubts)
    return frame, copied
