"""Sharing replications among a model's sites, for the least IMSE at the top level."""

from typing import Any

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of, require_choice
from mfgp._base.errors import InputError
from mfgp._data.constraints import Constraint
from mfgp._data.levels import match_levels
from mfgp._data.region import generator_of
from mfgp._estimators.base import views_of
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._inference.data import to_device
from mfgp._inference.memory import minding_memory
from mfgp._models.fitted import FittedKriging
from mfgp.design._choices import Domain, Places, match
from mfgp.design._imse import Imse, run_noise, runs_made
from mfgp.design._plan import Plan, plan_of
from mfgp.design._spending import MOST_RUNS, Spending

METHODS = ("optimal", "formula", "equal")


@minding_memory("This plan")
@torch.no_grad()
def allocate(
    model: Kriging,
    budget: int,
    *,
    level: Any = None,
    method: str = "optimal",
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = None,
    constraint: Constraint | None = None,
    trend: Any = None,
    random_state: Any = 0,
) -> Plan:
    """Share a number of runs among the model's own sites at one level.

    The region's arguments, from `bounds` on, only say where the top level's integrated mean squared error (IMSE) is
    averaged. Under "formula" and "equal", a site that is already past its share keeps its runs, and the others divide
    the rest.

    Args:
        model: A fitted `Kriging`. It is not changed.
        budget: The number of runs at that level, those already made included.
        level: The level's label. By default, the cheapest level that has noise.
        method: "optimal" minimises the IMSE, and is never worse than equal allocation, which is one of its starts.
            "formula" is the large-budget formula (22) of the SK-i paper: totals in proportion to each site's noise sd
            times its root mean square kriging weight, were the level free of noise. "equal" makes the totals equal.
        bounds: A `Space`, a (low, high) pair for each input, or a dict for some. By default, the range of the model's
            sites, or of `candidates`.
        candidates: An array or frame of the points to average over. A frame may also hold the trend columns.
        integer: The inputs that are whole numbers: True, False, or their names, positions or mask. By default, those
            that are whole at all the model's sites, or none with `candidates`.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        trend: Its values at `candidates`, or its function if the model does not hold that, as after `mfgp.load`.
            Without either, a model with a trend uses only the points where it has been run.
        random_state: Seeds the points that are averaged over.

    Returns:
        A plan with every site of the level. Its `total` sums to `budget`, and its `runs` are left to make.

    Raises:
        InputError: If the model is not a fitted `Kriging`, an argument is not valid, the level has
            no noise, or `budget` is below the runs already made.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x = np.linspace(0, 1, 8)
        >>> model = mfgp.Kriging.classic().fit(x, np.sin(6 * x), noise_var=0.01)
        >>> mfgp.design.allocate(model, 24, method="equal").runs.tolist()
        [2, 2, 2, 2, 2, 2, 2, 2]
    """
    states = views_of(require_kriging(model))
    require_choice("method", method, METHODS)
    budget = count_of("budget", budget)
    everywhere = Places.of(states[0].sites).distinct()
    noise = np.stack([run_noise(state, everywhere) for state in states])
    here = everywhere.level == _level(model, level, everywhere.level[noise.any(axis=0)])
    choices, noise = everywhere.take(here), noise[:, here]
    made, noisy = runs_made(states[0], choices), noise.any(axis=0)
    more = budget - int(made.sum())
    if not 0 <= more <= MOST_RUNS:
        raise InputError(
            f"budget is {budget:,}, but it counts the {made.sum():,} runs already made at this level. "
            f"Give from {made.sum():,} to {MOST_RUNS:,}.",
            argument="budget",
        )

    space = Domain.of(states[0], bounds, candidates, integer, constraint, trend)
    reference = space.reference(generator_of(random_state))
    imse, device = Imse.of(states, choices, reference, noise), states[0].device
    shares: Array = np.where(noisy, 1.0, 0.0)
    if method == "formula":
        squares = np.stack([_mean_square_weights(state, choices, reference) for state in states])
        shares = np.sqrt((squares * noise / imse.now.clamp_min(1e-300).cpu().numpy()[:, None]).sum(axis=0))
        shares = shares if shares.any() else np.where(noisy, 1.0, 0.0)
    runs = to_device(_in_proportion(shares, made, more), device)
    if method == "optimal" and more:
        one = torch.ones_like(runs)
        spending = Spending(imse, more, one, one, to_device(np.where(noisy, np.inf, 0), device))
        equally_more = to_device(_in_proportion(shares, 0 * made, more), device)
        runs = spending.best([runs, equally_more, spending.fill(0 * one)])
    return plan_of(space, choices, imse, runs, float(more), idle=True)


def _level(model: Kriging, level: Any, noisy_levels: Indices) -> int:
    wanted = None if level is None else int(match_levels(level, 1, model.levels_)[0])
    if not len(noisy_levels) or (wanted is not None and wanted not in noisy_levels):
        raise InputError(
            f"{'The model' if wanted is None else f'Level {level!r}'} has no noise, so replications would add nothing. "
            "Use suggest to choose new sites.",
            argument="level",
        )
    return int(noisy_levels[0]) if wanted is None else wanted


def _in_proportion(shares: Array, made: Indices, more: int) -> Array:
    """`more` whole runs that bring the totals into proportion to `shares`, but for sites that are past theirs."""
    if not more:
        return np.zeros(len(made))
    short = shares > 0
    while True:
        extra = short * (shares * (more + made[short].sum()) / shares[short].sum() - made)
        if (extra >= 0).all():
            break
        short &= extra >= 0
    runs: Array = np.floor(extra)
    runs[np.argsort(runs - extra, kind="stable")[: more - int(runs.sum())]] += 1
    return runs


def _mean_square_weights(fitted: FittedKriging, choices: Places, reference: Places) -> Array:
    """[V^-1 G V^-1]_ii of formula (22), where V leaves out the noise of the choices' level, in y's units.

    It is the mean square of a site's simple kriging weight, averaged over the joint candidates, with transforms
    linearised.
    """
    sites, mixture, level = fitted.sites, fitted.mixture, int(choices.level[0])
    query, here = reference.query.part(slice(None), mixture.device), sites.level == level
    choice, total = match(Places.of(sites).take(here).keys, choices.keys), np.zeros(len(choices.x))
    for part in mixture.joint:
        raw, spread = part.solver.noise_free_weights(part.points(query), level), part.candidate.scaling.y_spread
        weights = (raw / part.transform.slope(part.mean(query))).cpu().numpy()
        merged = np.zeros((len(total), len(query)))  # repeats at a level of learned noise are sites of their own
        np.add.at(merged, choice, weights * part.transform.slope(sites.y[here])[:, None] / spread[level])
        total += (part.candidate.weight or 1.0) * np.square(merged).mean(axis=1)
    return total
