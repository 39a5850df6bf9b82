"""Declare and read the flags that say where runs may be made: bounds, constraints and candidates."""

import argparse
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import NAMES, name_list
from mfgp._cli.messages import tell
from mfgp._cli.reading import opened
from mfgp._tables.cells import looks_numeric
from mfgp._tables.header import Header

if TYPE_CHECKING:
    from mfgp._models.view import FittedView


def _add_region(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the flags that every region has, and return the function that adds more to their group."""
    add = parser.add_argument_group("where runs may be made").add_argument
    meaning = "an input's range, or its categories as NAME=A,B; repeat it for each"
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
    from mfgp._cli.points import match_columns, read_points

    schema, candidates, trend = view.schema, None, None
    inputs = Header("The model", list(schema.input_labels))

    def spelt(name: str) -> str:
        return schema.input_labels[inputs.find(name, "is given")] if inputs.places(name) else name

    integer: Any = [spelt(name) for name in arguments.integer or ()]
    if arguments.candidates is not None:
        with opened(arguments.candidates, arguments) as table:
            columns = match_columns(table, schema, schema.levels[-1])
            candidates, trend = read_points(table.read(), columns, schema)
        tell(table.notes)
    elif not arguments.continuous:  # --integer adds to the inputs that were whole in training
        integer = [*(view.sites.x % 1 == 0).all(axis=0).nonzero()[0].tolist(), *integer]
    bounds = {spelt(name): values for name, values in bounds_of(arguments).items()}
    given = {"bounds": bounds, "constraint": constraint_of(arguments.constraint, schema.input_labels)}
    return given | {"candidates": candidates, "integer": integer or False, "trend": trend}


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


def bounds_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Gather --bounds by name, refusing a name that is given twice."""
    import pandas as pd

    bounds = {}
    for name, values in arguments.bounds or ():
        if name in bounds:
            raise InputError(f"--bounds names {name!r} twice. Name each input once.")
        bounds[name] = pd.Categorical(values) if isinstance(values, list) else values
    return bounds


def constraint_of(rules: Sequence[str] | None, names: Sequence[str]) -> Callable[[Any], Any] | None:
    """Make a function of a table of points that is true where all the rules hold."""
    import pandas as pd

    from mfgp._cli.rule import Rule, all_hold

    parsed = [Rule(rule, Header("the inputs", list(names)), "--constraint") for rule in rules or ()]

    def holds(points: Any) -> Any:
        columns = [column.to_numpy() for _, column in pd.DataFrame(points).items()]
        return all_hold(parsed, lambda place, rows, _: columns[place][rows], len(points))

    return holds if parsed else None


def read_candidates(arguments: argparse.Namespace, trend: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
    """Read the inputs of any --candidates as a frame, and the `trend` columns to copy from it."""
    import pandas as pd

    from mfgp._cli.categories import holds_words, read_categories
    from mfgp._cli.inputs import default_inputs
    from mfgp._cli.stack import Stack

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
