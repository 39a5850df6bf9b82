"""The best setting for each value of a condition."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.errors import InputError
from mfgp._data.names import place_of
from mfgp.diagnostics._average import named_conditions
from mfgp.diagnostics._response import Model, Response
from mfgp.search._best import best

_MOST_VALUES, _USUAL_VALUES = 12, 5


def best_table(model: Model, objective: Any = None, *, each: Any, given: Any = None, **options: Any) -> pd.DataFrame:
    """List the best setting for each value of a condition, such as the staff for each demand.

    Args:
        model: Any fitted model.
        objective: As for `best`.
        each: The condition's name, or a dict of its values by name. With several conditions, every combination gets
            a row. By default the values are those that were run or, if they are over 12, five across their range.
        given: Other conditions, as for `best`.
        **options: The other arguments of `best`, such as `subject_to` and `chance`.

    Returns:
        A row for each value, or several with several objectives. The columns are those of `Best.front`, then
        `feasible`, and `on_edge`, which names the inputs that are at an end of their range.

    Raises:
        InputError: If an argument is not valid.

    Warns:
        FitWarning: As `best` does.

    Examples:
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(20, {"stock": (0, 10), "demand": (2, 8)}, integer=["stock"])
        >>> model = mfgp.Kriging(kernel="gaussian").fit(X, (X["stock"] - X["demand"]) ** 2 + 1, noise_var=0)
        >>> mfgp.search.best_table(model, each={"demand": [3, 7]})["stock"].tolist()
        [3, 7]
    """
    response, held = Response(model, 0), named_conditions(given)
    labels, values = response.schema.input_labels, {}
    for key, listed in (each if isinstance(each, Mapping) else {each: None}).items():
        place = place_of(key, labels, "each")
        values[labels[place]] = _values_run(response, place) if listed is None else np.ravel(listed).tolist()
    if not values or not all(values.values()) or values.keys() & held.keys():
        raise InputError("each must give values to an input that is not in given.", argument="each")
    rows = []
    for combination in product(*values.values()):
        found = best(model, objective, given=held | dict(zip(values, combination, strict=True)), **options)
        flags = pd.DataFrame({"feasible": found.feasible, "on_edge": ", ".join(found.on_edge)}, found.front.index)
        rows.append(pd.concat([found.front, flags], axis=1))
    table = pd.concat(rows, ignore_index=True)
    return table.iloc[:, np.argsort(~table.columns.isin(values), kind="stable")]


def _values_run(response: Response, place: int) -> list[Any]:
    values = np.unique(response.sites.x[:, place])
    if len(values) > _MOST_VALUES and not response.categories[place]:
        values = np.quantile(values, np.linspace(0, 1, _USUAL_VALUES), method="nearest")
    return [response.value_of(place, value) for value in values]
