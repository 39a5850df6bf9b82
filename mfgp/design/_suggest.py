"""The next batch of runs: sites, levels and replications for the most reduction in IMSE per unit cost."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch

from mfgp._base.caller import option, worded
from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._data.constraints import Constraint
from mfgp._data.region import generator_of
from mfgp._estimators.base import views_of
from mfgp._estimators.field import FieldKriging, field_of
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._inference.data import to_device
from mfgp._inference.memory import minding_memory
from mfgp._models.field.views import PooledOutputs
from mfgp._models.view import FittedView
from mfgp.design._choices import Domain, Places
from mfgp.design._costs import Menu, read_menu
from mfgp.design._imse import Imse, run_noise, runs_made
from mfgp.design._near_limit import Doubt, NearLimit
from mfgp.design._plan import Plan, plan_of
from mfgp.design._spending import MOST_RUNS, ROUNDING, Spending
from mfgp.diagnostics._event import Event

_POINTS_AN_INPUT, _USUAL_POINTS, _MOST_POINTS = 128, 384, 1024
_MOST_OLD_SITES, _MOST_CHOICES = 1024, 2048


@minding_memory("This plan")
@torch.no_grad()
def suggest(
    model: Kriging | FieldKriging,
    budget: float,
    *,
    cost: Any = None,
    coarseness: Any = None,
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = None,
    constraint: Constraint | None = None,
    trend: Any = None,
    distributions: Any = None,
    above: Any = None,
    below: Any = None,
    either: bool = False,
    new_sites: bool = True,
    min_runs: int | None = None,
    random_state: Any = 0,
) -> Plan:
    """Choose the sites, levels and replications that most reduce the top level's error, within a budget.

    The error is the integrated mean squared error (IMSE): the posterior variance in y's units, averaged over the
    region, at coarseness 0. With several columns of y, the mean share of it that remains is minimised. That
    of a field is the mean over its outputs.

    With `distributions` and a limit, the runs sharpen the chance of passing that limit. The error is then averaged over
    points that are likely, and whose side of the limit is in doubt.

    Args:
        model: A fitted `Kriging` or `FieldKriging`. It is not changed.
        budget: What the new runs may cost in all. A site without noise gets at most one run, so some may be left.
        cost: That of one run: a number for all levels (1 by default), a list from the cheapest level, or a dict by
            label. A level that the dict leaves out, or whose cost is infinite, is not run. For a model fitted with
            `coarseness`, each is a function of that.
        coarseness: The values that may be run. By default up to five that were, and half the finest.
        bounds: A `Space`, a (low, high) pair for each input, or a dict for some. By default, the range of the model's
            sites, or of `candidates`.
        candidates: An array or frame of the only points to consider. A frame may also hold the trend columns.
        integer: The inputs that are whole numbers: True, False, or their names, positions or mask. By default, those
            that are whole at all the model's sites, or none with `candidates`.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        trend: Its values at `candidates`, or its function if the model does not hold that, as after `mfgp.load`.
            Without either, a model with a trend uses only the points where it has been run.
        distributions: Those of the inputs, as `propagate` takes them. Runs may then lie wherever those reach.
        above: The limit, as `Risk.probability` takes it: a number, or a dict by output.
        below: The same.
        either: With dicts, the event is that at least one of the outputs passes its limit.
        new_sites: False only adds runs to the model's own sites.
        min_runs: The fewest runs at a new noisy site. By default 2 at a replicated level, and otherwise 1. Raise it for
            fewer sites.
        random_state: Seeds the points that are tried and averaged over.

    Returns:
        The runs to make, and the forecast of the IMSE.

    Raises:
        InputError: If the model is not one of those, an argument is not valid, the budget buys no run, or no site may
            be run.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x = np.linspace(0, 1, 8)
        >>> model = mfgp.Kriging.classic().fit(x, np.sin(6 * x), noise_var=0.01)
        >>> plan = mfgp.design.suggest(model, 10, cost=2)
        >>> int(plan.runs.sum()), plan.imse_after < plan.imse_before
        (5, True)
    """
    states, generator = _planned_views(model), generator_of(random_state)
    menu = read_menu(cost, coarseness, states[0].sites, model.levels_)
    where = (states[0], bounds, candidates, integer, constraint, trend)
    if distributions is None and above is None and below is None:
        space = Domain.of(*where)
    else:
        if distributions is None:
            raise InputError(
                "A limit needs distributions, to say where the inputs are likely.", argument="distributions"
            )
        event = Event.of(above, below, either, "With distributions, suggest")
        doubt = Doubt.read(model, distributions, event, trend if candidates is None else None, False, generator)
        space, states = near_limit(doubt, Domain.of(*where, doubt.box))
    return plan_within(states, space, budget, menu, generator, new_sites=new_sites, min_runs=min_runs)


def near_limit(doubt: Doubt, domain: Domain) -> tuple[Domain, Sequence[FittedView]]:
    """Focus a domain on a limit. Also returns the views of the outputs that have one."""
    return NearLimit(**vars(domain), doubt=doubt), [one.view for one in doubt.propagation.responses]


@torch.no_grad()
def plan_within(
    states: Sequence[FittedView],
    space: Domain,
    budget: float,
    menu: Menu,
    generator: np.random.Generator,
    *,
    new_sites: bool = True,
    min_runs: int | None = None,
) -> Plan:
    sites, fewest = states[0].sites, None if min_runs is None else count_of("min_runs", min_runs)
    budget = _read_budget(budget, float(menu.cost.min()))
    reference, menu = space.reference(generator), menu.take(menu.cost <= budget * ROUNDING)

    parts = [space.old_sites().some(_MOST_OLD_SITES, generator)]
    if new_sites:
        size = min(_POINTS_AN_INPUT * space.region.inputs, _USUAL_POINTS)
        for each in menu.cost[~np.isin(menu.level, sites.level[sites.noisy])]:
            size = max(size, int(min(3 * budget / each, _MOST_POINTS)))  # each exact run needs its own site
        points = space.points(min(size, _MOST_CHOICES // len(menu.cost)) if sites.refined else size, generator)
        parts += [points.at(level, value) for level, value, _ in zip(*menu, strict=True)]
    choices = Places.joined(*parts).distinct()
    choices = choices.take(menu.row_of(choices) >= 0)

    noise, made = np.stack([run_noise(state, choices) for state in states]), runs_made(states[0], choices)
    noisy, price = noise.any(axis=0), menu.cost[menu.row_of(choices)]
    affordable = np.floor(budget * ROUNDING / price)
    least = np.where(noisy & (made == 0), fewest or np.minimum(sites.fewest_runs[choices.level], affordable), 1)
    useful = noisy | (made == 0)
    _require_some(useful, least <= affordable)

    choices, device = choices.take(useful), states[0].device
    imse = Imse.of(states, choices, reference, noise[:, useful], relative=isinstance(space, NearLimit))
    limits = (to_device(column[useful], device) for column in (price, least, np.where(noisy, np.inf, 1)))
    spending, kind_of = Spending(imse, budget, *limits), to_device(menu.row_of(choices), device)
    # Cheap steps can use up a budget that one dear run would spend better, so each dearer kind also goes first.
    nothing = torch.zeros_like(spending.cost)
    starts = [spending.fill(nothing)]
    dearer = np.flatnonzero(menu.cost > menu.cost.min())
    starts += [spending.fill(spending.fill(nothing, kind_of == int(kind))) for kind in dearer]
    runs = spending.best(start for start in starts if start.any())
    return plan_of(space, choices, imse, runs, float(runs @ spending.cost))


def _planned_views(model: Kriging | FieldKriging) -> Sequence[FittedView]:
    return [PooledOutputs(field_of(model))] if isinstance(model, FieldKriging) else views_of(require_kriging(model))


def _require_some(useful: Any, affordable: Any) -> None:
    if not useful.any():
        raise InputError(
            "The feasible set is empty: every site that may be run, at the levels that the budget can pay for, is "
            "known exactly or lies outside the region. "
            f"{worded('Allow new sites', 'Leave out --no-new-sites')}, widen the bounds, give other candidates, or "
            f"pass {worded('integer=False', '--continuous')} if the inputs need not be whole."
        )
    if not (useful & affordable).any():
        raise InputError(
            f"budget is too small for {option('min_runs')} at any site. Raise it, or lower {option('min_runs')}.",
            argument="budget",
        )


def _read_budget(budget: Any, cheapest: float) -> float:
    if isinstance(budget, bool) or not isinstance(budget, Real) or not math.isfinite(budget):
        raise InputError(f"budget must be a finite number, not {budget!r}.", argument="budget")
    if float(budget) * ROUNDING < cheapest:
        raise InputError(
            f"budget is {float(budget):g}, but the cheapest run costs {cheapest:g}. Give at least that.",
            argument="budget",
        )
    if float(budget) / cheapest > MOST_RUNS:
        raise InputError(
            f"budget would buy over {MOST_RUNS:,} runs. Give it in the same units as the cost.", argument="budget"
        )
    return float(budget)
