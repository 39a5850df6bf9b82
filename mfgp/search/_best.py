"""Find the best setting according to a fitted model, with no new runs."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp._base.errors import FitWarning, InputError
from mfgp._data.constraints import Constraint
from mfgp._data.outside import Extent, outside_message
from mfgp._data.region import generator_of
from mfgp._estimators.base import Estimator, response_names, views_of
from mfgp.design._choices import Domain
from mfgp.search._choosing import Chooser, as_dict, result_fields
from mfgp.search._goal import Goal
from mfgp.search._results import Best
from mfgp.search._spaces import Finite, space_within

_MOST_SITES_TRIED = 2_000


def best(
    model: Estimator[Any],
    objective: Any = None,
    *,
    maximize: Any = None,
    subject_to: Any = None,
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = None,
    constraint: Constraint | None = None,
    trend: Any = None,
    probability: float = 0.95,
    random_state: Any = 0,
) -> Best:
    """Find the setting at which a fitted model's top level is best, within limits on its outputs.

    Args:
        model: Any fitted model. It is not changed.
        objective: The output to minimise, by name, or a list of up to four. A model of one output needs none.
        maximize: The objectives to maximise instead, or True for all.
        subject_to: (low, high) limits on the means of outputs, by name, with None for an open side.
        bounds: A `Space`, a (low, high) pair for each input, or a dict for some, where a list picks categories or
            values. By default, the range of the model's sites, or of `candidates`.
        candidates: An array or frame of the only points to consider. A frame may also hold the trend columns.
        integer: The inputs that are whole numbers: True, False, or their names, positions or mask. By default, those
            that are whole at all the model's sites, or none with `candidates`.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        trend: The trend's values at `candidates`, or its function if the model does not store one. Without either, a
            model with a trend considers only the points where it has been run.
        probability: The coverage probability of the intervals.
        random_state: Seeds the points that are tried.

    Returns:
        The setting, the estimates there, each limit's chance of holding, and the Pareto front.

    Raises:
        InputError: If the model is not fitted, it has no output of a given name, or an argument is not valid.

    Warns:
        FitWarning: If no setting is likely to meet the limits, or the best lies outside the design.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import mfgp
        >>> staff = np.arange(3.0, 13)
        >>> runs = pd.DataFrame({"cost": 20 * staff, "wait": 36 / staff})
        >>> model = mfgp.Kriging().fit(pd.DataFrame({"staff": staff}), runs, noise_var=0.01)
        >>> mfgp.search.best(model, "cost", subject_to={"wait": (None, 5)}).x
        {'staff': 8}
    """
    region = {"bounds": bounds, "candidates": candidates, "integer": integer, "constraint": constraint, "trend": trend}
    found, warning = quietly_best(
        model, goal_for(model, objective, maximize, subject_to), region, probability, random_state
    )
    if warning:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return found


def goal_for(model: Estimator[Any], objective: Any, maximize: Any, subject_to: Any) -> Goal:
    """Read the objectives and limits, and check that the model has those outputs."""
    names = response_names(model)
    if objective is None and (not maximize or maximize is True):
        if len(names) > 1:
            raise InputError(
                f"objective is needed, since the model has the outputs {names[:12]}.", argument="objective"
            )
        objective = names[0]
    goal = Goal.of(objective, maximize, subject_to)
    if unknown := [name for name in goal.outputs if name not in names]:
        argument = "objective" if unknown[0] in goal.objectives else "subject_to"
        raise InputError(f"The model has no output {unknown[0]!r}. Its outputs are {names[:12]}.", argument=argument)
    return goal


def quietly_best(
    model: Estimator[Any], goal: Goal, given: dict[str, Any], probability: float = 0.95, random_state: Any = 0
) -> tuple[Best, str]:
    """Find the best setting as `best` does, but return the warning's text ("" if none) instead of warning.

    `given` may hold `bounds`, `candidates`, `integer`, `constraint` and `trend`.
    """
    names, every = response_names(model), views_of(model)
    views, rng = [every[names.index(name)] for name in goal.outputs], generator_of(random_state)
    schema = views[0].schema
    within = Domain.of(
        views[0], *(given.get(key) for key in ("bounds", "candidates", "integer", "constraint", "trend"))
    )
    logged = np.isin(schema.input_labels, views[0].log_inputs) & (within.region.low > 0)
    region = replace(within.region, log=logged | within.region.log)
    space = space_within(region) if within.listed is None else Finite(region, within.listed.x)

    def posteriors(x: Array) -> list[Any]:
        query = within.at(x).query
        return [view.posterior(query) for view in views]

    sites = within.old_sites().some(_MOST_SITES_TRIED, rng).x
    chooser = Chooser(goal, space, posteriors, lambda x: np.ones(len(x)))
    choice = chooser.choose(sites[space.contains(sites)], require_probability(probability), rng)
    outside = outside_message(Extent.of(views[0].sites), choice.x[:1], schema.input_labels)
    remarks = " It lies outside the design, so check it with new runs." if outside else ""
    for name, view in zip(goal.outputs, views, strict=True):
        if any(note.category == "TrustWarning" for note in view.notes):
            remarks += f" The model of {name} fails its own check."
    needs_warning = bool(remarks)
    if within.listed is not None and not within.given:
        remarks += " Only points that were run were considered, since the trend is known nowhere else."
    fields = result_fields(choice._replace(remarks=remarks), goal, region, schema.units)
    found = Best(as_dict(region, choice.x[0]), **fields)
    return found, found.text if needs_warning or not found.feasible else ""
