"""Carry uncertain inputs through a model, to the output's distribution and its chance of passing a limit."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import add_device, add_dialect, add_where, probability, whole_number
from mfgp._cli.calibrate_priors import FORMS, distribution_of, prior_flag
from mfgp._cli.messages import tell
from mfgp._cli.output import TABLE_HELP, check_table_output, table_output

if TYPE_CHECKING:
    from mfgp._data.schema import Schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [--input NAME=FORM] [--draws TABLE] [--above Y] [--below Y] [options]"
    parser.epilog = "The output has a row for each statistic: its name, its value and, for a chance, lower and upper."
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from 'mfgp fit' or a model's save")
    add("-o", "--output", default="-", metavar="OUT", help=TABLE_HELP)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--input", **repeated, metavar="NAME=FORM", help=f"once for each input: a value, categories A,B, or {FORMS}")
    add("--draws", metavar="TABLE", help="joint draws of the other inputs, as from infer --samples-output, or -")
    add("--above", **repeated, type=_limit, metavar="Y", help="give the chance of exceeding this; may be repeated")
    add("--below", **repeated, type=_limit, metavar="Y", help="give the chance of staying under this; may be repeated")
    add("--quantile", **repeated, type=probability, metavar="P", help="may be repeated (default: 0.025, 0.5 and 0.975)")
    add("--response", metavar="NAME", help="the output, where the model has several")
    add("--level", metavar="LABEL", help="the level to predict (default: the most trusted)")
    add("--include-noise", action="store_true", help="describe one new run, not the mean response")
    add("--interval", type=probability, default=0.95, metavar="P", help="the intervals' probability (default: 0.95)")
    add("--samples", type=whole_number(16), default=2**17, metavar="N", help="the number of draws (default: 131072)")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="seeds the draws (default: 0)")
    add_device(add)
    add_where(parser, "TABLE")
    add_dialect(parser)


def _limit(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number, not {text!r}")


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, *filter(None, [arguments.model, arguments.draws]))
    if arguments.model == "-":
        raise InputError("The model must be a file. Only the draws can come from standard input.")
    if arguments.where and arguments.draws is None:
        raise InputError("--where filters the rows of --draws. Give that too.")
    from mfgp._cli.labels import level_named
    from mfgp._estimators.base import response_names, views_of
    from mfgp._estimators.loading import load_model
    from mfgp._tables.cells import listed
    from mfgp.diagnostics import propagate

    model = load_model(arguments.model, arguments.device)
    view, outputs = views_of(model)[0], response_names(model)
    if arguments.response is None and len(outputs) > 1:
        raise InputError(f"This model has several outputs. Give --response one of {listed(outputs)}.")
    response = 0 if arguments.response is None else _spelt("--response", arguments.response, outputs)
    laws = _flagged(arguments.input, view.schema)
    laws |= _drawn(arguments, view.schema, laws)
    varying = (view.sites.x != view.sites.x[0]).any(axis=0)
    if missing := [
        name for name, free in zip(view.schema.input_labels, varying, strict=True) if free and name not in laws
    ]:
        raise InputError(f"Nothing is given for {listed(missing)}. Give each an --input, or a column in --draws.")
    level, noisy = level_named(arguments.level, view.schema.levels), arguments.include_noise
    risk = propagate(
        model,
        laws,
        response=response,
        level=level,
        include_noise=noisy,
        n=arguments.samples,
        random_state=arguments.seed,
    )
    rows = [("mean", risk.mean), ("std", risk.std)]
    rows += [(f"quantile {p!r}", risk.quantile(p)) for p in arguments.quantile or (0.025, 0.5, 0.975)]
    lines = [(*row, math.nan, math.nan) for row in rows]
    for side in ("above", "below"):
        for limit in getattr(arguments, side):
            chance = risk.probability(**{side: limit})
            lines.append((f"chance {side} {limit:.15g}", float(chance), *chance.interval(arguments.interval)))
    with table_output(arguments.output, ["statistic", "value", "lower", "upper"]) as writer:
        writer.write([list(column) for column in zip(*lines, strict=True)])


def _spelt(flag: str, name: str, names: list[str]) -> str:
    from mfgp._tables.cells import listed, quoted
    from mfgp._tables.header import Header

    if len(places := Header(flag, names).places(name)) != 1:
        raise InputError(f"{flag} names {quoted(name)}, but the model has {listed(names)}.")
    return names[places[0]]


def _flagged(texts: list[str], schema: "Schema") -> dict[str, Any]:
    from mfgp._cli.arguments import name_list
    from mfgp._cli.labels import find_label

    laws: dict[str, Any] = {}
    categories = dict(zip(schema.input_labels, schema.categories, strict=False))
    for text in texts:
        given, _, form = text.rpartition("=")
        if (name := _spelt("--input", given or text, list(schema.input_labels))) in laws:
            raise InputError(f"--input names {name!r} twice.")
        try:
            if known := categories.get(name):
                labels = [find_label(one, known) for one in name_list(form)]
                if None in labels:
                    raise argparse.ArgumentTypeError(f"expected some of {', '.join(known)}, not {form!r}")
                laws[name] = dict.fromkeys(labels, 1)
            else:
                laws[name] = distribution_of(prior_flag(text)) if ":" in form else _limit(form)
        except argparse.ArgumentTypeError as error:
            raise InputError(f"--input {name}: {error}.") from None
    return laws


def _drawn(arguments: argparse.Namespace, schema: "Schema", flagged: dict[str, Any]) -> dict[str, Any]:
    from mfgp._cli.points import inputs_in, read_inputs
    from mfgp._cli.reading import filtered_table
    from mfgp._tables.cells import listed

    if arguments.draws is None:
        return {}
    with filtered_table(arguments.draws, arguments) as table:
        columns = inputs_in(table, schema)
        if not columns:
            raise InputError(f"{table.name} has none of the model's inputs: {listed(schema.input_labels)}.")
        if both := [name for name in columns if name in flagged]:
            table.notes.append(f"--input takes the place of {listed(both)} in {table.name}.")
        draws = read_inputs(table.read(), {name: at for name, at in columns.items() if name not in both}, schema)
    tell(table.notes)
    return draws
