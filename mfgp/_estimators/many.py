"""One model fitted to many data sets, and the fits that mfgp makes for its own use."""

import copy
import inspect
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from itertools import islice
from typing import Any

from sklearn.base import clone

from mfgp._base.checks import require_executor
from mfgp._base.errors import FitWarning, InputError
from mfgp._data.observations import further_observations
from mfgp._estimators.base import state_of, views_of, with_state
from mfgp._estimators.fit_tasks import fit_tasks_of, settled
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._models.batches import digest, fit_tasks, fit_tasks_on, warn_of_notes
from mfgp._models.columns import Columns
from mfgp._models.noise import with_noise
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.tasks import Task

_ARGUMENTS = tuple(inspect.signature(Kriging.fit).parameters)[1:]


def fit_many(
    model: Kriging, datasets: Iterable[Mapping[str, Any]], *, executor: Executor | None = None
) -> list[Kriging | Exception]:
    """Fit a clone of `model` to each data set, with their optimisations in shared batches.

    A small fit is mostly overhead, which data sets of like form and size share. Each converges on its own, and agrees
    with a single fit to the optimiser's tolerance. A GPyTorch kernel is not batched across data sets.

    Args:
        model: Gives the options, and is left as it is.
        datasets: A dict of the arguments of `Kriging.fit` for each fit. They may differ in size, inputs and levels.
        executor: Spreads the fits over its workers, in blocks of a sixteenth of them and at most 64. If it loses a
            block, those places hold the exception.

    Returns:
        The fitted models, in order. Where a data set has bad arguments or its fit fails, its place holds the exception.

    Raises:
        InputError: Before any work, if an option of `model` is not valid or an argument is of the wrong kind.

    Warns:
        FitWarning: One names all the data sets that failed, and the first three causes. The fits' own warnings are
            gathered into one for each category, with the indices; each model's `summary` has its own.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> designs = [np.linspace(0, 1, n) for n in (8, 12)]
        >>> datasets = [dict(X=x, y=np.sin(6 * x), noise_var=0.01) for x in designs]
        >>> models = mfgp.fit_many(mfgp.Kriging(kernel="matern52"), datasets)
        >>> [model.n_sites_ for model in models]
        [8, 12]
    """
    require_kriging(model)
    if isinstance(datasets, Mapping | str) or not isinstance(datasets, Iterable):
        raise InputError("datasets must be a list of dicts, such as [dict(X=X, y=y), ...].", argument="datasets")
    require_executor(executor)
    results = fit_each_quietly(model, datasets, executor, check=True)
    if failed := [(i, f"{type(one).__name__}: {one}") for i, one in enumerate(results) if isinstance(one, Exception)]:
        heading = f"{len(failed)} of {len(results)} data sets could not be fitted. Their places hold the exceptions."
        warnings.warn(f"{heading}\n{digest('data set', failed, 'Other causes.')}", FitWarning, stacklevel=2)
    fits = {index: views_of(one) for index, one in enumerate(results) if isinstance(one, Kriging)}
    notes = {index: [note for view in views for note in view.notes] for index, views in fits.items()}
    warn_of_notes("data set", notes, stacklevel=2)
    return results


def fit_each_quietly(
    model: Kriging, datasets: Iterable[Mapping[str, Any]], executor: Executor | None = None, check: bool = False
) -> list[Kriging | Exception]:
    """`fit_many` with no warnings. A filter cannot do that, since it would silence every other thread too."""
    template = clone(model)
    KrigingOptions.check(vars(clone(template)))  # a bad option is no data set's fault

    results: list[Kriging | Exception] = []
    plans: dict[int, tuple[Kriging, Columns, list[Task]]] = {}
    for index, data in enumerate(datasets):
        own = copy.deepcopy(template)  # unfitted, so a clone, at a tenth of the cost
        try:
            plans[index] = (own, *fit_tasks_of(vars(own), _arguments(data)))
            results.append(own)
        except Exception as error:  # a trend function may raise anything
            results.append(error)

    tasks = [task._replace(checks=check) for _, _, some in plans.values() for task in some]
    progress = bool(model.progress)
    outcomes = iter(fit_tasks(tasks, progress) if executor is None else fit_tasks_on(executor, tasks, progress))
    for index, (own, columns, some) in plans.items():
        try:
            with_state(own, columns, settled(columns, list(islice(outcomes, len(some)))))
        except Exception as error:
            results[index] = error
    return results


def fit_quietly(model: Kriging, **data: Any) -> Kriging:
    """`model.fit(**data)` with no warnings. The fit's notes stay in its summary."""
    columns, tasks = fit_tasks_of(vars(model), _arguments(data))
    unchecked = [task._replace(checks=False) for task in tasks]
    return with_state(model, columns, settled(columns, fit_tasks(unchecked, model.progress)))


def updated_quietly(model: Kriging, X: Any, y: Any, level: Any = None) -> Kriging:
    """A copy of a model, with these rows added as by `update`, and no warnings."""
    (columns, views), tasks = state_of(model), []
    for old, part in zip(views, columns.split(_arguments({"X": X, "y": y})), strict=True):
        more = with_noise(further_observations(old.schema, X, part["y"], level, None, span=old.x_span), old.options)
        tasks.append(Task(old.schema, more, old.options, old, checks=False))
    return with_state(copy.copy(model), columns, settled(columns, fit_tasks(tasks, model.progress)))


def _arguments(data: Any) -> dict[str, Any]:
    if not isinstance(data, Mapping):
        fault = f"is a {type(data).__name__}"
    elif unknown := [key for key in data if key not in _ARGUMENTS]:
        fault = f"has the unknown key {unknown[0]!r}"
    elif missing := [key for key in ("X", "y") if key not in data]:
        fault = f"lacks {missing[0]!r}"
    else:
        return {**dict.fromkeys(_ARGUMENTS), **data}
    raise InputError(
        f"The data set {fault}. Give a dict of X, y and any of {', '.join(_ARGUMENTS[2:])}.", argument="datasets"
    )
