"""Predict with error bars at the points in a table."""

import argparse
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mfgp._base.caller import located
from mfgp._base.errors import ExtrapolationWarning, InputError
from mfgp._base.words import counted
from mfgp._cli.shared import cluster
from mfgp._cli.shared.arguments import add_dialect, add_shared
from mfgp._cli.shared.messages import say, shows_progress, tell, warn
from mfgp._cli.shared.reading import open_model, opened
from mfgp._tables.destination import RESULTS, check_table_output, table_output

if TYPE_CHECKING:
    from mfgp._data.schema import Schema

BLOCK_ROWS, _MOST_CELLS = 8192, 2**24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [MODEL ...] POINTS [-o OUT] [options]"
    parser.epilog = "The output has the model's input columns, then mean, std, lower and upper. With several models,"
    parser.epilog += " each result starts with the name of its file."
    add = parser.add_argument
    add_shared(add, "model", "-o", "--level", "--include-noise", "--interval", "--device")
    add("points", metavar="POINTS", help="a table with the model's input and trend columns, or - for standard input")
    add("more", nargs="*", default=[], help=argparse.SUPPRESS)  # after several models, the last of these is POINTS
    add("--coarseness", type=float, metavar="H", help="for a model fitted with one (default: 0, the exact answer)")
    add("--weights", action="store_true", help="add each low-fidelity model's weight (for a model of --model ekr)")
    add("--scheduler", type=cluster.address, metavar="ADDRESS", help="predict on the Dask cluster at this address")
    add_dialect(parser, where="POINTS")


def run(arguments: argparse.Namespace) -> None:
    paths = [arguments.model, arguments.points, *arguments.more]
    arguments.points = paths.pop()
    check_table_output(arguments.output, *paths, arguments.points)
    models = [open_model(arguments, path) for path in paths]
    from tqdm import tqdm

    from mfgp._estimators.base import views_of
    from mfgp._models.prediction import block_rows
    from mfgp._roles.points import OutsideTally, beside_results, match_columns, read_points

    view, wanted = views_of(models[0])[0], [_wanted(arguments, *pair) for pair in zip(models, paths, strict=True)]
    level, names, posteriors_at = wanted[0].level, wanted[0].names, [one.posterior_at for one in wanted]
    if len(models) > 1:
        _require_alike([views_of(model)[0].schema for model in models], paths)
        stems = [Path(path).stem for path in paths]
        stems = stems if len(set(stems)) == len(stems) else [f"{stem}{place}" for place, stem in enumerate(stems, 1)]
        names = [f"{stem}_{name}" for stem, one in zip(stems, wanted, strict=True) for name in one.names]
    tallies = [OutsideTally(views_of(model)[0].schema, views_of(model)[0].sites) for model in models]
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
                for tally in tallies:
                    tally.add(x)
                started.append((x, rows.lines, table.text.bytes_read))
                yield partial(_results, posteriors_at, x, trend, arguments.interval, arguments.weights)

        style: dict[str, Any] = {"desc": "predict", "unit": "B", "unit_scale": True, "delay": 1, "leave": False}
        with tqdm(total=table.text.size, disable=not shows_progress(), **style) as bar:
            for finish in start(calls()):
                x, lines, bytes_read = started.popleft()
                with located(table.name, lines, {}, table.unit):
                    results = finish()
                write([*x.T, *results])
                bar.update(bytes_read - bar.n)
        tell(table.notes, list(dict.fromkeys(message for tally in tallies for message in tally.messages())))
        if table.gaps:
            say(f"Skipped {counted(table.gaps, 'empty row')} of {table.name}, so the output has fewer rows.")
        for name, written in zip(columns.names, header, strict=False):
            if name != written:
                warn(f"The input {name!r} is written as {written!r}, because a result has that name.")


class _Wanted(NamedTuple):
    """What the flags ask of one model."""

    posterior_at: Callable[..., Any]
    level: Any
    names: list[str]  # of its results


def _wanted(arguments: argparse.Namespace, model: Any, path: str) -> _Wanted:
    import numpy as np

    from mfgp import ExtendedKernelRegression, FieldKriging, Kriging
    from mfgp._estimators.base import response_names, schema_of
    from mfgp._estimators.field import field_of
    from mfgp._roles.labels import level_named
    from mfgp._roles.points import result_names

    names, posterior_at = (
        result_names(response_names(model)),
        partial(model.posterior, include_noise=arguments.include_noise),
    )
    if arguments.coarseness is not None:
        if not isinstance(model, Kriging) or not schema_of(model).refined:
            raise InputError(f"--coarseness does not apply: {path} was fitted without one.")
        posterior_at = partial(posterior_at, coarseness=arguments.coarseness)
    if isinstance(model, ExtendedKernelRegression):
        if arguments.level is not None:
            raise InputError(f"--level does not apply: {path} is a kernel regression, which has no levels.")
        weights = [f"weight_{name}" for name in model.model_names_] if arguments.weights else []
        return _Wanted(posterior_at, schema_of(model).levels[0], names + weights)
    if arguments.weights:
        raise InputError(f"--weights is for a model of --model ekr, but {path} is a kriging model.")
    level = level_named(arguments.level, model.levels_)
    if isinstance(model, FieldKriging) and level != model.levels_[-1]:
        grid = field_of(model).data[model.levels_.index(level)].coordinates
        if not np.array_equal(grid, model.grid_):  # the names are those of the top level's outputs
            places = [f"{one:g}" for one in grid] if grid.ndim == 1 else range(len(grid))
            names = [f"at_{place}_{result}" for place in places for result in RESULTS]
    return _Wanted(partial(posterior_at, level=level), level, names)


def _require_alike(schemas: Sequence["Schema"], paths: Sequence[str]) -> None:
    forms = [
        (one.input_labels, one.trend_names, one.levels * bool(one.trends), [*map(bool, one.categories)])
        for one in schemas
    ]
    for form, path in zip(forms, paths, strict=True):
        if form != forms[0]:
            raise InputError(
                f"{path} has other inputs or trend columns than {paths[0]}, or another order. Predict with it alone."
            )


def _results(
    posteriors_at: Sequence[Callable[..., Any]], x: Any, trend: Any, interval: float, weights: bool
) -> list[Any]:
    """Compute a block's output columns. Each model has the `RESULTS` of each response in turn, and then any weights."""
    from mfgp._roles.points import result_columns

    columns = []
    for posterior_at in posteriors_at:
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):  # said once, for the whole table
            posterior = posterior_at(x) if trend is None else posterior_at(x, trend=trend)
        columns += [*result_columns(posterior, interval), *(posterior.weights.T if weights else ())]
    return columns
