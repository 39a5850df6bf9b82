"""Predict with error bars at the points in a table."""

import argparse
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any

from mfgp._base.caller import located
from mfgp._base.errors import ExtrapolationWarning, InputError
from mfgp._base.words import counted
from mfgp._cli.shared import cluster
from mfgp._cli.shared.arguments import add_dialect, add_shared
from mfgp._cli.shared.messages import say, shows_progress, tell, warn
from mfgp._cli.shared.reading import open_model, opened
from mfgp._tables.destination import RESULTS, check_table_output, table_output

BLOCK_ROWS, _MOST_CELLS = 8192, 2**24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL POINTS [-o OUT] [options]"
    parser.epilog = "The output has the model's input columns, then mean, std, lower and upper."
    add = parser.add_argument
    add_shared(add, "model", "-o", "--level", "--include-noise", "--interval", "--device")
    add("points", metavar="POINTS", help="a table with the model's input and trend columns, or - for standard input")
    add("--coarseness", type=float, metavar="H", help="for a model fitted with one (default: 0, the exact answer)")
    add("--weights", action="store_true", help="add each low-fidelity model's weight (for a model of --model ekr)")
    add("--scheduler", type=cluster.address, metavar="ADDRESS", help="predict on the Dask cluster at this address")
    add_dialect(parser, where="POINTS")


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model, arguments.points)
    model = open_model(arguments)
    import numpy as np
    from tqdm import tqdm

    from mfgp import ExtendedKernelRegression, FieldKriging, Kriging
    from mfgp._estimators.base import response_names, views_of
    from mfgp._estimators.field import field_of
    from mfgp._models.prediction import block_rows
    from mfgp._roles.labels import level_named
    from mfgp._roles.points import OutsideTally, beside_results, match_columns, read_points, result_names

    view = views_of(model)[0]
    responses, level = response_names(model), view.schema.levels[0]
    names = result_names(responses)
    posterior_at = partial(model.posterior, include_noise=arguments.include_noise)
    if arguments.coarseness is not None:
        if not isinstance(model, Kriging) or not view.schema.refined:
            raise InputError(f"--coarseness does not apply: {arguments.model} was fitted without one.")
        posterior_at = partial(posterior_at, coarseness=arguments.coarseness)
    if not isinstance(model, ExtendedKernelRegression):
        if arguments.weights:
            raise InputError(f"--weights is for a model of --model ekr, but {arguments.model} is a kriging model.")
        level = level_named(arguments.level, model.levels_)
        posterior_at = partial(posterior_at, level=level)
        if isinstance(model, FieldKriging) and level != model.levels_[-1]:
            grid = field_of(model).data[model.levels_.index(level)].coordinates
            if not np.array_equal(grid, model.grid_):  # the names are those of the top level's outputs
                places = [f"{one:g}" for one in grid] if grid.ndim == 1 else range(len(grid))
                names = [f"at_{place}_{result}" for place in places for result in RESULTS]
    elif arguments.level is not None:
        raise InputError(f"--level does not apply: {arguments.model} is a kernel regression, which has no levels.")
    elif arguments.weights:
        names += [f"weight_{name}" for name in model.model_names_]
    outside = OutsideTally(view.schema, view.sites)
    block = BLOCK_ROWS if arguments.scheduler is None else block_rows(len(view.sites))
    block = max(min(block, _MOST_CELLS // len(names)), 1)
    with (
        nullcontext(iter) if arguments.scheduler is None else cluster.connected(arguments.scheduler) as start,
        opened(arguments.points, arguments, where=True) as table,
        ExitStack() as outputs,
    ):
        columns = match_columns(table, view.schema, level)
        header = beside_results(columns.names, names)
        write = outputs.enter_context(table_output(arguments.output, header))
        started: deque[tuple[Any, Sequence[int], int]] = deque()

        def calls() -> Iterator[Callable[[], list[Any]]]:
            for rows in table.blocks(block, keep_gaps=True):
                x, trend = read_points(rows, columns, view.schema)
                outside.add(x)
                started.append((x, rows.lines, table.text.bytes_read))
                yield partial(_results, posterior_at, x, trend, arguments.interval, arguments.weights)

        style: dict[str, Any] = {"desc": "predict", "unit": "B", "unit_scale": True, "delay": 1, "leave": False}
        with tqdm(total=table.text.size, disable=not shows_progress(), **style) as bar:
            for finish in start(calls()):
                x, lines, bytes_read = started.popleft()
                with located(table.name, lines, {}, table.unit):
                    results = finish()
                write([*x.T, *results])
                bar.update(bytes_read - bar.n)
        tell(table.notes, outside.messages())
        if table.gaps:
            say(f"Skipped {counted(table.gaps, 'empty row')} of {table.name}, so the output has fewer rows.")
        for name, written in zip(columns.names, header, strict=False):
            if name != written:
                warn(f"The input {name!r} is written as {written!r}, because a result has that name.")


def _results(posterior_at: Callable[..., Any], x: Any, trend: Any, interval: float, weights: bool) -> list[Any]:
    """Compute a block's output columns: the `RESULTS` of each response in turn, and then any weights."""
    from mfgp._roles.points import result_columns

    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):  # said once, for the whole table
        posterior = posterior_at(x) if trend is None else posterior_at(x, trend=trend)
    columns = result_columns(posterior, interval)
    return [*columns, *posterior.weights.T] if weights else columns
