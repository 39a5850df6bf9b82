"""Find the best setting according to a fitted model, with no new runs."""

import warnings
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp._base.errors import FitWarning, InputError
from mfgp._base.words import counted
from mfgp._data.constraints import Constraint
from mfgp._data.names import by_name
from mfgp._data.outside import outside
from mfgp._data.region import generator_of, read_points
from mfgp._estimators.base import Estimator, response_names
from mfgp._models.view import fails_its_check
from mfgp.design._choices import Domain
from mfgp.diagnostics._average import Conditions, averaged_posterior, read_conditions
from mfgp.diagnostics._response import Model, Response
from mfgp.diagnostics._risk import MOST_DRAWS_OUTSIDE
from mfgp.search._answer import result_fields, setting_of
from mfgp.search._choosing import Chooser
from mfgp.search._conditions import held
from mfgp.search._failures import Success
from mfgp.search._goal import Goal
from mfgp.search._penalties import placeholders
from mfgp.search._results import Best
from mfgp.search._spaces import Finite, space_within

_MOST_SITES_TRIED = 2_000


def best(
    model: Model,
    objective: Any = None,
    *,
    maximize: Any = None,
    subject_to: Any = None,
    given: Any = None,
    chance: float | None = None,
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = None,
    constraint: Constraint | None = None,
    trend: Any = None,
    failed: Any = None,
    probability: float = 0.95,
    random_state: Any = 0,
) -> Best:
    """Find the setting at which a fitted model's top level is best, within limits on its outputs.

    Args:
        model: Any fitted model. It is not changed.
        objective: The output to minimise, by name, or a list of up to four. A model of one output needs none.
        maximize: The objectives to maximise instead, or True for all.
        subject_to: (low, high) limits on the means of outputs, by name, with None for an open side.
        given: The conditions, which are inputs that you cannot set, by name. Each is held at a value, or has a
            distribution in the forms that `propagate` takes. Objectives and limits are then on averages over it.
        chance: The least chance with which the limits must all hold. By default, one from 0.8 up is weighed against
            the gain in the objective.
        bounds: A `Space`, a (low, high) pair for each input, or a dict for some, where a list picks categories or
            values. By default, the range of the model's sites, or of `candidates`.
        candidates: An array or frame of the only points to consider. A frame may also hold the trend columns.
        integer: The inputs that are whole numbers: True, False, or their names, positions or mask. By default, those
            that are whole at all the model's sites, or none with `candidates`.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        trend: The trend's values at `candidates`, or its function if the model does not store one. Without either, a
            model with a trend considers only the points where it has been run.
        failed: The inputs of runs that gave no result, to keep away from. By default, the rows with no response in the
            table that the model was fitted to. An empty list ignores those.
        probability: The coverage probability of the intervals.
        random_state: Seeds the points that are tried.

    Returns:
        The setting, the estimates there, each limit's chance of holding, and the Pareto front.

    Raises:
        InputError: If the model is not fitted, it has no output of a given name, or an argument is not valid.

    Warns:
        FitWarning: If no setting is likely to meet the limits, the best lies outside the design, or a 0 looks like a
            placeholder.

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
    goal = goal_for(model, objective, maximize, subject_to, chance)
    found, warning = quietly_best(model, goal, region | {"given": given, "failed": failed}, probability, random_state)
    if warning:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return found


def goal_for(
    model: Estimator[Any], objective: Any, maximize: Any, subject_to: Any, chance: float | None = None
) -> Goal:
    """Read the objectives and limits, and check that the model has those outputs."""
    names = response_names(model)
    if objective is None and (not maximize or maximize is True):
        if len(names) > 1:
            raise InputError(
                f"objective is needed, since the model has the outputs {names[:12]}.", argument="objective"
            )
        objective = names[0]
    goal = Goal.of(objective, maximize, subject_to, chance)
    if unknown := [name for name in goal.outputs if name not in names]:
        argument = "objective" if unknown[0] in goal.objectives else "subject_to"
        raise InputError(f"The model has no output {unknown[0]!r}. Its outputs are {names[:12]}.", argument=argument)
    return goal


def quietly_best(
    model: Model, goal: Goal, where: Mapping[str, Any], probability: float = 0.95, random_state: Any = 0
) -> tuple[Best, str]:
    """Find the best setting as `best` does, but return the warning's text ("" if none) instead of warning.

    `where` may hold `bounds`, `candidates`, `integer`, `constraint`, `trend`, `given` and `failed`.
    """
    trend, rng = where.get("trend"), generator_of(random_state)
    responses = [Response(model, name, trend if _is_function(trend) else None) for name in goal.outputs]
    first, conditions = responses[0], read_conditions(responses[0], where.get("given"))
    candidates = _with_conditions(where.get("candidates"), first, conditions)
    within = Domain.of(
        first.view, where.get("bounds"), candidates, where.get("integer"), where.get("constraint"), trend
    )
    logged = np.isin(first.schema.input_labels, first.view.log_inputs) & (within.region.low > 0)
    region = held(replace(within.region, log=logged | within.region.log), conditions, all_of_them=True)
    only_listed = within.listed is not None and (within.given or not conditions.places)
    listed = within.listed if only_listed else None
    space = space_within(region) if listed is None else Finite(region, conditions.pinned(listed.x))

    def posteriors(x: Array) -> list[Any]:
        if conditions.places:
            return [averaged_posterior(one, conditions.at_nodes(x), conditions) for one in responses]
        query = within.at(x).query
        return [one.view.posterior(query) for one in responses]

    failed = _failed_runs(where.get("failed"), first)
    success = Success(
        replace(region, low=first.low, high=first.high, log=logged & (first.low > 0), listed={}), first.sites.x, failed
    )
    chooser = Chooser(
        goal, space, posteriors, lambda x: conditions.average(success.chance(conditions.at_nodes(x))), conditions
    )
    sites = conditions.pinned(within.old_sites().some(_MOST_SITES_TRIED, rng).x)
    choice = chooser.choose(sites[space.contains(sites)], require_probability(probability), rng)
    doubts = _doubts(responses, goal, conditions.at_nodes(choice.x[:1]), conditions)
    remarks = f" It keeps away from {counted(len(failed), 'run')} with no result." * bool(len(failed))
    if only_listed and not within.given:
        remarks += " Only points that were run were considered, since the trend is known nowhere else."
    elif conditions.places and first.trend_interpolated:
        remarks += " The trend columns were interpolated between the sites."
    fields = result_fields(choice._replace(remarks=doubts + remarks), goal, region, conditions, first.schema.units)
    found = Best(setting_of(region, choice.x[0], conditions), **fields)
    return found, found.text if doubts or not found.feasible else ""


def _is_function(trend: Any) -> bool:
    return all(map(callable, trend.values())) if isinstance(trend, Mapping) else callable(trend)


def _with_conditions(candidates: Any, response: Response, conditions: Conditions) -> Any:
    """Give a frame of candidates a column for each condition."""
    if candidates is None or not conditions.places or (columns := by_name(candidates)) is None:
        return candidates
    for place, value in zip(conditions.places, conditions.typical, strict=True):
        columns[response.schema.input_labels[place]] = response.value_of(place, value)
    return pd.DataFrame(columns)


def _failed_runs(failed: Any, response: Response) -> Array:
    schema = response.schema
    if failed is None or (isinstance(failed, Sized) and not len(failed)):
        return np.reshape(schema.failed if failed is None else (), (-1, schema.inputs))
    return read_points(failed, "failed", schema)[0]


def _doubts(responses: Sequence[Response], goal: Goal, points: Array, conditions: Conditions) -> str:
    """List the reasons not to trust a choice. `points` are the choice at each node of the conditions."""
    first, doubts = responses[0], ""
    if conditions.average(outside(first.extent, points))[0] > MOST_DRAWS_OUTSIDE:
        doubts += " It lies outside the design, so check it with new runs."
    for one in responses:
        if fails_its_check(one.view.notes):
            doubts += f" The model of {one.name} fails its own check."
    if all(np.array_equal(one.sites.x, first.sites.x) for one in responses):
        zeros = placeholders(goal, first.sites.x, np.column_stack([one.sites.y for one in responses]))[1]
        doubts += zeros and f"{zeros} Empty those cells, and fit again."
    return doubts
