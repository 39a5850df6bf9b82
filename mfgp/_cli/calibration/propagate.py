"""Propagate uncertain inputs through a model, to the output's distribution and its chance of passing a limit."""

import argparse
import math
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import add_dialect, add_shared, probability, whole_number
from mfgp._cli.shared.messages import tell
from mfgp._cli.shared.reading import open_model, opened
from mfgp._cli.shared.uncertain import INPUT, INPUT_FORMS, add_event, distributions_in, event_of
from mfgp._tables.cells import listed
from mfgp._tables.destination import check_table_output, write_table
from mfgp._tables.header import match_name

if TYPE_CHECKING:
    from mfgp._data.schema import Schema
    from mfgp.diagnostics import Risk


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [--input NAME=FORM] [--draws TABLE] [--above Y] [--below Y] [options]"
    parser.epilog = "The output has a row for each statistic: its name, its value and, for a chance, lower and upper."
    parser.epilog += " Each --above or --below without a name gets its own row."
    add = parser.add_argument
    add_shared(add, "model", "-o", "--level", "--include-noise", "--interval", "--seed", "--device")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--input", **INPUT, help=f"once for each input: {INPUT_FORMS}")
    add("--draws", metavar="TABLE", help="joint draws of the other inputs, as from infer --samples-output, or -")
    add("--quantile", **repeated, type=probability, metavar="P", help="may be repeated (default: 0.025, 0.5 and 0.975)")
    add("--response", metavar="NAME", help="the output, where the model has several")
    add("--samples", type=whole_number(16), default=2**17, metavar="N", help="the number of draws (default: 131072)")
    add_event(parser)
    add_dialect(parser, where="TABLE")


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model, arguments.draws)
    if arguments.where and arguments.draws is None:
        raise InputError("--where filters the rows of --draws. Give that too.")
    model = open_model(arguments)
    import pandas as pd

    from mfgp._estimators.base import response_names, views_of
    from mfgp._roles.labels import level_named
    from mfgp.diagnostics import propagate

    view, outputs = views_of(model)[0], response_names(model)
    is_joint = any(name for name, _ in arguments.above + arguments.below)
    if arguments.response is None and len(outputs) > 1 and not is_joint:
        raise InputError(f"This model has several outputs. Give --response one of {listed(outputs)}.")
    response = None if arguments.response is None else match_name("--response", arguments.response, outputs)
    distributions = distributions_in("--input", arguments.input, view.schema)
    distributions |= _drawn(arguments, view.schema, distributions)
    varying = compress(view.schema.input_labels, (view.sites.x != view.sites.x[0]).any(axis=0))
    if missing := [name for name in varying if name not in distributions]:
        raise InputError(f"Nothing is given for {listed(missing)}. Give each an --input, or a column in --draws.")
    level = level_named(arguments.level, view.schema.levels)
    sampling = {"include_noise": arguments.include_noise, "n": arguments.samples, "random_state": arguments.seed}
    risk = propagate(model, distributions, response=response, level=level, **sampling)
    rows = [] if response is None and len(outputs) > 1 else _statistics(risk, arguments.quantile or (0.025, 0.5, 0.975))
    lines = [(*row, math.nan, math.nan) for row in rows]
    for label, event in _events(arguments, outputs if is_joint else None).items():
        chance = risk.probability(**event)
        lines.append((f"chance {label}", float(chance), *chance.interval(arguments.interval)))
    write_table(arguments.output, pd.DataFrame(lines, columns=["statistic", "value", "lower", "upper"]))


def _statistics(risk: "Risk", quantiles: Sequence[float]) -> list[tuple[str, float]]:
    return [("mean", risk.mean), ("std", risk.std), *((f"quantile {p!r}", risk.quantile(p)) for p in quantiles)]


def _events(arguments: argparse.Namespace, outputs: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    """Give the arguments of `probability` by a label. Limits that name `outputs` are one event, and others one each."""
    limits = [(name, side, value) for side in ("above", "below") for name, value in getattr(arguments, side)]
    if outputs is None:
        return {f"{side} {value:.15g}": {side: value} for _, side, value in limits}
    label = (" or " if arguments.either else " and ").join(
        f"{name} {side} {value:.15g}" for name, side, value in limits
    )
    return {label: event_of(arguments, outputs)}


def _drawn(arguments: argparse.Namespace, schema: "Schema", flagged: dict[str, Any]) -> dict[str, Any]:
    from mfgp._roles.points import inputs_in, read_inputs

    if arguments.draws is None:
        return {}
    with opened(arguments.draws, arguments, where=True) as table:
        columns = inputs_in(table, schema)
        if not columns:
            raise InputError(f"{table.name} has none of the model's inputs: {listed(schema.input_labels)}.")
        if both := [name for name in columns if name in flagged]:
            table.notes.append(f"--input takes the place of {listed(both)} in {table.name}.")
        draws = read_inputs(table.read(), {name: at for name, at in columns.items() if name not in both}, schema)
    tell(table.notes)
    return draws
