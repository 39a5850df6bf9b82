"""Provide `report`, which examines a model and writes its page."""

import os
import warnings
from typing import Any, NamedTuple

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import FitWarning, InputError
from mfgp._estimators.base import response_names, state_of
from mfgp._estimators.field import FieldKriging
from mfgp._interop.facts import json_safe, model_facts
from mfgp._report.decision import Decision
from mfgp._report.findings import Examination
from mfgp._report.next_runs import NextRuns
from mfgp._report.page import page
from mfgp._report.verdict import subject, verdict
from mfgp._report.whole_field import typical_outputs
from mfgp.diagnostics._response import Model, Response, place_of
from mfgp.search._best import goal_for

MOST_RESPONSES = 6


def report(
    model: Model,
    path: str | os.PathLike[str] | None = None,
    *,
    response: str | int | None = None,
    trend: Any = None,
    objective: Any = None,
    maximize: Any = None,
    subject_to: Any = None,
    given: Any = None,
    chance: float | None = None,
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = None,
    constraint: Any = None,
    failed: Any = None,
) -> dict[str, Any]:
    """Check a fitted model, and write one HTML page about it that works offline.

    The page opens with a verdict in plain words, then any best setting, and a panel in which to try, compare and
    optimise settings. Each output follows: the inputs' shares and effects, slices along the 12 most influential, a
    contour over 2, and the held-out predictions. Then comes one plan of next runs, and the statistics come last. A
    finding that cannot be made says why.

    Args:
        model: A fitted model of any kind. It is not changed.
        path: The page to write. None writes none, and draws nothing.
        response: One column of y, by name or position. By default, the first six, or three of a field.
        trend: A function of `X`, or a dict of them by level, if the model does not hold that. Without one, the trend
            columns are interpolated from their values at the sites.
        objective: The output to minimise, or a list of them, for a section on the best setting.
        maximize: The objectives to maximise instead, or True for all.
        subject_to: (low, high) limits on the means of outputs, by name, with None for an open side.
        given: As for `mfgp.search.best`.
        chance: As for `mfgp.search.best`.
        bounds: As for `mfgp.search.best`.
        candidates: As for `mfgp.search.best`.
        integer: As for `mfgp.search.best`.
        constraint: As for `mfgp.search.best`.
        failed: As for `mfgp.search.best`.

    Returns:
        The model's facts and the findings, as `mfgp report --json` prints them.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, or the page cannot be written.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the report leaves the data's region.

    Notes:
        The result has these keys.

        - `format`: `1`.
        - `kind`: `"kriging"`, `"kernel_regression"` or `"field"`, whose first response is the whole field.
        - `inputs`: each one's `name`, `unit`, and either `range` (`[low, high]` at the sites) or `categories`; the
          other is `null`.
        - `level_name`: that of the level column, or `null`.
        - `origin`: the `files` that were read and the date `fitted`, or `null`.
        - In a report, `subject` is the opening sentence. `best` is `null`, or has the `text`, `x`, `estimates`,
          `intervals`, `chances`, `chance`, `on_edge` and `feasible` of `mfgp.search.Best`, and its `front` as `columns`
          and `rows`.
        - `responses`: for each column of `y`, `name`, `unit`, `rows`, `sites`, `warnings` (each a `category` and a
          `message`), and the keys of its kind.

        Kriging:

        - `objective`, `estimation`, `uncertainty`, `solver`: the options, with `"auto"` resolved.
        - `candidates`: each one's `weight`, `transform` and `kernel`, by falling weight. The estimates are those of the
          first linear one, whose link is `transform`.
        - `fusion`: a sentence for each nonlinear level. `order`: its `estimate`, `lower` and `upper`, or `null`.
        - `likelihood`, `limits` (`null` for an open side) and `log_inputs`: what the fit took.
        - `log_likelihood`, `aic`, `bic`.
        - `directions`: as `Kriging.directions_`, with a weight for each of `axes`.
        - `axes`: what each lengthscale belongs to, a numeric input or `input=category`.
        - `levels`, cheapest first: `label`, `rows`, `sites`, `slopes` (the count observed), `noise`, `hyperparameters`,
          `constant`, and `trends` (each a `name` and a `coefficient`).
        - A level's `noise`: `sources`, a list from `"exact"`, `"given"`, `"replications"` and `"learned"`; and the
          flags `smoothed` and `correlated`.

        Kernel regression:

        - `degree`, and `terms_left_out`, the number of the polynomial's terms that the sites do not determine.
        - `models`: each one's `name` and `scaling`, which is `null` for the constant model.
        - `theta1`, `theta2` (`null` with one model), and `loo_mse`, which is `loo_score_`.

        `findings` is `null` for a response that was not examined. Otherwise it has the flag `trend_interpolated`, the
        `verdict` (its `grade`, and the sentences `error`, `trust` and `next`), and six findings. Each has its `text`
        and all its keys, which are `null` where not computed.

        - `accuracy`: `method` (`"leave_one_out"`), `sites`, `rmse`, and `spread`, the held-out values' standard
          deviation.
        - `intervals`: `verdict` (`"consistent"`, `"too_narrow"`, `"too_wide"`, or `null` for "cannot tell"),
          `probability`, `sites`, `inside`.
        - `levels`: `helped` (`true`, `false` or `null`), `rmse`, `rmse_without`.
        - `trends`: `helped`; for kriging `aic`, `aic_without` and the Wald test's `p`; for kernel regression `rmse` and
          `rmse_without`.
        - `sensitivity`: `first_order` and `total_order`, in the order of `inputs`; and `outside`, the share of their
          sample that lies off the sites' subspace. `effects` is each input's typical change in the output, and
          `relative_effects` that over the prediction.
        - `next_runs`: `method` (`"imse"` or `"least_certain"`), and `runs`, each with `x` in the order of `inputs`,
          `level`, `coarseness` and `runs`. All the responses have the same. `"imse"` alone gives the counts,
          `rmse_before`, `rmse_after`, and `runs_needed` for a good model, which `enough` puts in words.

    Examples:
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(16, {"load": (0, 1), "rate": (0, 1)})
        >>> model = mfgp.Kriging(kernel="matern52", transform="none").fit(X, 3 * X["load"] + X["rate"], noise_var=1e-4)
        >>> findings = mfgp.report(model)["responses"][0]["findings"]
        >>> findings["accuracy"]["method"], findings["accuracy"]["sites"]
        ('leave_one_out', 16)
    """
    wanted = {"objective": objective, "maximize": maximize, "subject_to": subject_to, "chance": chance}
    where = {"bounds": bounds, "candidates": candidates, "integer": integer, "constraint": constraint}
    where |= {"given": given, "failed": failed}
    if path is None:
        found = examine(model, response, trend, wanted, where)
    elif isinstance(path, str | os.PathLike):
        with atomic_write(path) as stream:  # first, so that a bad path is refused before the work
            found = examine(model, response, trend, wanted, where)
            stream.write(page(*found))
    else:
        raise InputError(f"path must be a file name, such as 'report.html', not {path!r}.", argument="path")
    if doubt := next(iter(found.examinations.values())).doubt:  # the columns of y share their inputs
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return found.facts


class Examined(NamedTuple):
    facts: dict[str, Any]
    examinations: dict[int, Examination]  # by their places among the facts' responses
    decision: Decision | None
    outputs: list[str]  # all the model's


def examine(
    model: Model, response: str | int | None, trend: Any, wanted: dict[str, Any], where: dict[str, Any]
) -> Examined:
    """Run the checks, and answer any goal. `wanted` and `where` are arguments of `best`."""
    facts, names = model_facts(*state_of(model)), response_names(model)
    has_goal = any(wanted.values()) or where.get("given")
    goal = goal_for(model, **wanted) if has_goal else None
    usual = typical_outputs(model) if isinstance(model, FieldKriging) else range(len(names))
    columns = list(dict.fromkeys([*map(names.index, goal.outputs if goal else ()), *usual]))
    columns = sorted(columns[:MOST_RESPONSES]) if response is None else [place_of(response, names, "response")]
    responses = [Response(model, column, trend) for column in columns]
    if isinstance(model, FieldKriging):  # its facts are of the whole field, and those of some outputs follow them
        whole, columns = facts["responses"][0], list(range(1, len(columns) + 1))
        facts["responses"] += [whole | {"name": one.name, "unit": one.schema.units.get(one.name)} for one in responses]
    next_runs = NextRuns(model if response is None else responses[0].model, responses[0])
    examinations = {column: Examination(one, next_runs) for column, one in zip(columns, responses, strict=True)}
    for column, own in enumerate(facts["responses"]):
        found = examinations.get(column)
        own["findings"] = found and json_safe(found.findings | {"verdict": verdict(found)})
    decision = Decision(model, goal, responses[0], where) if goal else None
    facts |= {"subject": subject(facts, list(examinations.values())), "best": decision and json_safe(decision.facts())}
    return Examined(facts, examinations, decision, names)
