"""Give the difference between two settings, with its interval and the chance that the first is higher."""

import argparse

from mfgp._cli.shared.arguments import add_shared
from mfgp._cli.shared.messages import say
from mfgp._cli.shared.reading import open_model
from mfgp._cli.shared.uncertain import INPUT, INPUT_FORMS, distributions_in
from mfgp._tables.destination import check_table_output, write_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL --first NAME=VALUE ... --second NAME=VALUE ... [--given NAME=FORM] [options]"
    parser.epilog = "The output has a row for each of the model's outputs: the first setting's mean less the second's."
    add = parser.add_argument
    add_shared(add, "model", "-o", "--level", "--interval", "--device")
    for flag in ("--first", "--second"):
        add(flag, action="append", required=True, metavar="NAME=VALUE", help="once for each input of this setting")
    add("--given", **INPUT, help=f"an input that both share, held or averaged over: {INPUT_FORMS}")


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model)
    model = open_model(arguments)
    import pandas as pd

    from mfgp._estimators.base import response_names, schema_of
    from mfgp._roles.labels import level_named
    from mfgp.diagnostics import compare

    schema, names = schema_of(model), response_names(model)
    a, b, given = (
        distributions_in(f"--{key}", getattr(arguments, key), schema) for key in ("first", "second", "given")
    )
    level = level_named(arguments.level, schema.levels)
    gaps = [compare(model, a, b, given=given, response=name, level=level) for name in names]
    rows = [
        (name, gap.mean, *gap.interval(arguments.interval), gap.probability(above=0))
        for name, gap in zip(names, gaps, strict=True)
    ]
    write_table(
        arguments.output, pd.DataFrame(rows, columns=["output", "difference", "lower", "upper", "chance_higher"])
    )
    if len(gaps) == 1:
        say(str(gaps[0]))
