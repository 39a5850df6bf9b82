"""Infer a model's unknown inputs from measurements of the real system."""

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mfgp._base.caller import located
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.calibration.results import add_result_files, check_result_files, write_results
from mfgp._cli.shared.arguments import NAMES, add_dialect, add_shared, whole_number
from mfgp._cli.shared.messages import say, tell
from mfgp._cli.shared.priors import add_priors, read_priors
from mfgp._cli.shared.reading import open_model, opened
from mfgp._tables.cells import listed

if TYPE_CHECKING:
    from mfgp._data.schema import Schema
    from mfgp._tables.rows import Rows
    from mfgp._tables.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL MEASURED [options]"
    parser.epilog = (
        "The inputs that MEASURED lacks are the unknowns. The output has a row for each: its name, then mean, std, "
        "lower and upper."
    )
    add = parser.add_argument
    add_shared(add, "model", "-o")
    add("measured", metavar="MEASURED", help="a table of the known inputs and the measured outputs, or -")

    group = parser.add_argument_group("the measurements")
    add, noise = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--y", **NAMES, help="a column for each of the model's outputs, in its order (default: by their names)")
    noise("--noise-var", **NAMES, help="their variance: a number or a column, or one for each (default: learned)")
    noise("--noise-sd", **NAMES, help="the same, as a standard deviation")

    add = parser.add_argument_group("the calibration").add_argument
    add_priors(add)
    add("--no-discrepancy", action="store_true", help="assume that the simulator is exact at the true parameters")
    add("--level", metavar="LABEL", help="the level that stands for the real system (default: the most trusted)")
    add("--samples", type=whole_number(2), default=2000, metavar="N", help="posterior samples (default: 2000)")
    add_shared(add, "--seed", "--device")

    add = parser.add_argument_group("further results").add_argument
    add("--predict", metavar="POINTS", help="predict the real system at the known inputs in this table")
    add("--predict-output", metavar="FILE", help="where those predictions go")
    add_result_files(add)
    add_dialect(parser, where="MEASURED")


def run(arguments: argparse.Namespace) -> None:
    if (arguments.predict is None) != (arguments.predict_output is None):
        raise InputError("--predict POINTS and --predict-output FILE go together. Give both.")
    if arguments.measured == arguments.predict == "-":
        raise InputError("Only one of MEASURED and POINTS can come from standard input.")
    sources = arguments.model, arguments.measured, arguments.predict
    check_result_files(arguments, {"--predict-output": arguments.predict_output}, *sources)
    model = open_model(arguments)
    from mfgp._estimators.base import response_names, schema_of
    from mfgp._roles.labels import level_named
    from mfgp._roles.points import beside_results, inputs_in, read_inputs, result_columns, result_names
    from mfgp.calibration import infer
    from mfgp.calibration._places import places_named

    schema, outputs = schema_of(model), response_names(model)
    with opened(arguments.measured, arguments, where=True) as table:
        known, rows = inputs_in(table, schema), table.read()
        between = list(places_named(model, [name for at, name in table.named().items() if at not in known.values()]))
        columns = _measured_columns(
            table, schema, outputs + between * (not arguments.y), arguments.y, set(known.values())
        )
        X = read_inputs(rows, known, schema)
        measured = {name: rows.numbers(column, empty_is_nan=True) for name, column in columns.items()}
        noise = _noise(rows, arguments, list(columns))
        spreads = [at for one in arguments.noise_var or arguments.noise_sd or () for at in table.places(one)]
        used = {*known.values(), *columns.values(), *spreads}
        if unused := [name for at, name in table.named().items() if at not in used]:
            table.notes.append(f"Left out {listed(unused)}: the model has no such input or output.")
    unknown = [name for name in schema.input_labels if name not in known]
    if not unknown:
        raise InputError(f"{table.name} has every input of the model. Leave out the columns of those to infer.")
    points = _points(arguments, schema, list(known))
    tell(table.notes)
    say(f"Inferring {', '.join(unknown)} from {counted(len(rows), 'row')}. Known: {', '.join(known) or 'no input'}.")
    options = {"level": level_named(arguments.level, schema.levels), "n_samples": arguments.samples}
    with located(table.name, rows.lines, {}, table.unit):
        prior, gap = read_priors(arguments.prior, unknown), not arguments.no_discrepancy
        result = infer(model, measured, X, noise, prior, gap, random_state=arguments.seed, **options)
    tell(result._notes())
    outputs = response_names(result.model)
    more = []
    if points is not None:
        values = result_columns(result.posterior(points), arguments.interval)
        header = beside_results(list(points), result_names(outputs))
        more.append((arguments.predict_output, header, [*points.values(), *values]))
    write_results(result, arguments, more)


def _measured_columns(
    table: "Table", schema: "Schema", outputs: list[str], named: list[str] | None, inputs: set[int]
) -> dict[str, int]:
    from mfgp._roles.points import require_units

    if named is not None and len(named) != len(outputs):
        raise InputError(f"--y needs a column for each of the model's outputs: {listed(outputs)}.")
    free = [place for place in table.named() if place not in inputs]
    if named is not None:
        columns = {output: table.find(name, "--y names") for output, name in zip(outputs, named, strict=True)}
    else:
        columns = {name: table.find(name, "is an output") for name in outputs if table.places(name)}
    if not columns and len(free) == len(outputs) == 1:
        table.notes.append(f"Took column {table.title(free[0])} as the measurements.")
        columns = {outputs[0]: free[0]}
    if not columns or len(set(columns.values()) - inputs) < len(columns):
        raise InputError(
            f"{table.name} has no column of its own for the outputs {listed(outputs)}. Name them with --y."
        )
    if absent := [name for name in outputs if name not in columns]:
        table.notes.append(f"Not measured: {listed(absent)}.")
    require_units(table, schema, columns)
    return columns


def _noise(rows: "Rows", arguments: argparse.Namespace, outputs: list[str]) -> dict[str, Any] | None:
    import numpy as np

    flag, power = ("--noise-var", 1) if arguments.noise_var else ("--noise-sd", 2)
    if not (entries := arguments.noise_var or arguments.noise_sd):
        return None
    if len(entries) not in (1, len(outputs)):
        raise InputError(f"{flag} has {len(entries)} entries. Give one, or one for each of {len(outputs)} outputs.")

    def values(entry: str) -> Any:
        with suppress(ValueError):
            return np.full(len(rows), float(entry))
        return rows.numbers(rows.table.find(entry, f"{flag} names"), empty_is_nan=True)

    found = np.broadcast_to([values(entry) for entry in entries], (len(outputs), len(rows)))
    if (found < 0).any() or np.isinf(found).any():
        raise InputError(f"{flag} must be 0 or more, and finite.")
    return dict(zip(outputs, found**power, strict=True))


def _points(arguments: argparse.Namespace, schema: "Schema", known: list[str]) -> dict[str, Any] | None:
    from mfgp._roles.points import inputs_in, read_inputs

    if arguments.predict is None:
        return None
    with opened(arguments.predict, arguments) as table:
        columns = inputs_in(table, schema)
        if missing := [name for name in known if name not in columns]:
            raise InputError(f"{table.name} lacks the known inputs {listed(missing)}.")
        points = read_inputs(table.read(), {name: columns[name] for name in known}, schema)
    tell(table.notes)
    return points
