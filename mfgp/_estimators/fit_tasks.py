"""Turn a `Kriging`'s parameters and data into a task for each column of y, and collect the tasks' results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mfgp._data.limits import limits_by_output, read_limits
from mfgp._data.observations import first_observations, title_of
from mfgp._models.batches import warn_of_columns
from mfgp._models.columns import Columns
from mfgp._models.fitted import FittedKriging
from mfgp._models.noise import with_noise
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.tasks import Task


def options_by_output(parameters: Mapping[str, Any], names: Sequence[str]) -> list[KrigingOptions]:
    """Check the estimator's options, and give each output those that apply to it."""
    shared = KrigingOptions.check(parameters)
    return [replace(shared, limits=read_limits(own)) for own in limits_by_output(parameters["limits"], names)]


def fit_tasks_of(parameters: Mapping[str, Any], data: Mapping[str, Any]) -> tuple[Columns, list[Task]]:
    """Check every argument of `fit`, and make a task for each column of y."""
    columns, tasks = Columns.of(data["y"]), []
    by_column = options_by_output(parameters, columns.titled(title_of(data["y"])))
    order = parameters["levels"] if data["levels"] is None else data["levels"]
    for index, part in enumerate(columns.split({**data, "levels": order})):
        options = replace(by_column[index], ordered=order is not None)
        with columns.blaming(index):
            schema, rows = first_observations(**part, text_inputs=True)
            tasks.append(Task(schema, with_noise(rows, options, len(schema.levels)), options))
    return columns, tasks


def settled(
    columns: Columns,
    results: Sequence[FittedKriging | Exception],
    told: Sequence[FittedKriging] | None = None,
) -> list[FittedKriging]:
    """Return the fit of every column, or raise the first failure. With `told`, warn of the notes that those lack."""
    fits = []
    for index, result in enumerate(results):
        if isinstance(result, Exception):
            with columns.blaming(index):
                raise result
        fits.append(result)
    if told is not None:  # before the model changes, since a filter may turn a warning into an error
        warn_of_columns(fits, told, stacklevel=3)
    return fits
