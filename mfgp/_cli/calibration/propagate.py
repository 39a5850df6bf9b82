"""Propagate uncertain inputs through a model, to the output's distribution and its chance of passing a limit."""

import argparse
import math
from itertools import compress
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.calibration.priors import FORMS, distribution_of, prior_flag
from mfgp._cli.shared.arguments import add_dialect, add_shared, finite_number, name_list, probability, whole_number
from mfgp._cli.shared.messages import tell
from mfgp._cli.shared.reading import open_model, opened
from mfgp._tables.cells import listed
from mfgp._tables.destination import check_table_output, write_table
from mfgp._tables.header import match_name

if TYPE_CHECKING:
    from mfgp._data.schema import Schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [--input NAME=FORM] [--draws TABLE] [--above Y] [--below Y] [options]"
    parser.epilog = "The output has a row for each statistic: its name, its value and, for a chance, lower and upper."
    add = parser.add_argument
    add_shared(add, "model", "-o", "--level", "--include-noise", "--interval", "--seed", "--device")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--input", **repeated, metavar="NAME=FORM", help=f"once for each input: a value, categories A,B, or {FORMS}")
    add("--draws", metavar="TABLE", help="joint draws of the other inputs, as from infer --samples-output, or -")
    for flag, event in (("--above", "exceeding"), ("--below", "staying under")):
        add(flag, **repeated, type=finite_number, metavar="Y", help=f"give the chance of {event} this; may be repeated")
    add("--quantile", **repeated, type=probability, metavar="P", help="may be repeated (default: 0.025, 0.5 and 0.975)")
    add("--response", metavar="NAME", help="the output, where the model has several")
    add("--samples", type=whole_number(16), default=2**17, metavar="N", help="the number of draws (default: 131072)")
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
    if arguments.response is None and len(outputs) > 1:
        raise InputError(f"This model has several outputs. Give --response one of {listed(outputs)}.")
    response = 0 if arguments.response is None else match_name("--response", arguments.response, outputs)
    distributions = _flagged(arguments.input, view.schema)
    distributions |= _drawn(arguments, view.schema, distributions)
    varying = compress(view.schema.input_labels, (view.sites.x != view.sites.x[0]).any(axis=0))
    if missing := [name for name in varying if name not in distributions]:
        raise InputError(f"Nothing is given for {listed(missing)}. Give each an --input, or a column in --draws.")
    level = level_named(arguments.level, view.schema.levels)
    sampling = {"include_noise": arguments.include_noise, "n": arguments.samples, "random_state": arguments.seed}
    risk = propagate(model, distributions, response=response, level=level, **sampling)
    rows = [("mean", risk.mean), ("std", risk.std)]
    rows += [(f"quantile {p!r}", risk.quantile(p)) for p in arguments.quantile or (0.025, 0.5, 0.975)]
    lines = [(*row, math.nan, math.nan) for row in rows]
    for side in ("above", "below"):
        for limit in getattr(arguments, side):
            chance = risk.probability(**{side: limit})
            lines.append((f"chance {side} {limit:.15g}", float(chance), *chance.interval(arguments.interval)))
    write_table(arguments.output, pd.DataFrame(lines, columns=["statistic", "value", "lower", "upper"]))


def _flagged(texts: list[str], schema: "Schema") -> dict[str, Any]:
    from mfgp._roles.labels import find_label

    distributions: dict[str, Any] = {}
    categories = dict(zip(schema.input_labels, schema.categories, strict=False))
    for text in texts:
        given, _, form = text.rpartition("=")
        if (name := match_name("--input", given or text, schema.input_labels)) in distributions:
            raise InputError(f"--input names {name!r} twice.")
        try:
            if known := categories.get(name):
                labels = [find_label(one, known) for one in name_list(form)]
                if None in labels:
                    raise argparse.ArgumentTypeError(f"expected some of {', '.join(known)}, not {form!r}")
                distributions[name] = dict.fromkeys(labels, 1)
            else:
                distributions[name] = distribution_of(prior_flag(text)) if ":" in form else finite_number(form)
        except argparse.ArgumentTypeError as error:
            raise InputError(f"--input {name}: {error}.") from None
    return distributions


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
