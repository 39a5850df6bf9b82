"""Choosing models on a subset of the sites, for a solver that is too slow to compare them on all."""

from dataclasses import replace

import numpy as np

from mfgp._base.features import Feature
from mfgp._data.sites import Sites, subset_by_level
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.derived import with_own_slopes
from mfgp._models.estimation.fit import Fit
from mfgp._models.estimation.solving import FEWEST_APPROXIMATED, most_in_memory, scaled_up
from mfgp._models.integration.integrate import with_integrated
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.selection.select import Selection
from mfgp._models.spec.model_spec import Relation


def pilot_of(data: TrainingData) -> TrainingData:
    """Give the data on which models are chosen for their solver. For the exact one, that is all of them."""
    if data.solver.pilot_size is None:
        return data
    options, under = data.options, data.under
    size = min(data.solver.pilot_size, max(most_in_memory(options.device), FEWEST_APPROXIMATED))
    return replace(
        data,
        sites=_subset_with_extremes(data.sites, size, options.seed),
        options=replace(options, optimizer="auto", max_iter=None, uncertainty="plugin"),
        under=under and (lambda family: pilot_of(under(family))),
        known_features=data.features & {Feature.MANY_TOP_SITES},
    )


def _subset_with_extremes(sites: Sites, size: int, seed: int) -> Sites:
    """Take a subset with every extreme value, so that its scaling and link suit all the sites."""
    chosen = [subset_by_level(sites.level, size, seed)]
    columns = [part for part in (sites.axes, sites.y, sites.trend, sites.weight, sites.coarseness) if part is not None]
    for level in range(sites.levels):
        rows = np.flatnonzero(sites.level == level)
        table = np.column_stack([part[rows] for part in columns])
        chosen += [rows[table.argmin(0)], rows[table.argmax(0)]]
    return sites.take(np.unique(np.concatenate(chosen)))


def on_all_sites(selection: Selection, data: TrainingData) -> Mixture:
    """Make the mixture of what was selected on `pilot_of(data)`.

    Under an approximate solver the best joint model stands for the others, and a model of the top level only is exact.
    """
    if data.solver.pilot_size is None:
        return selection.mixture
    joint, device = scaled_up(selection.best_joint, data), data.options.device
    if selection.below is None or Feature.MANY_TOP_SITES in data.features:
        return Mixture(data.sites, [joint], device)
    below = on_all_sites(selection.below, data.without_top_level())
    lower, candidates = LowerLevels(below, data.sites), []
    for fit, weight in selection.weighted:
        if fit.spec.relation is not Relation.JOINT:
            fused = fit.spec.relation is Relation.FUSED
            top = data.of_top_level(fit.data.mean, fit.spec.kernel.log_axes, lower if fused else None)
            whole = Fit.of(fit.spec, replace(top, options=fit.options)).on_all_sites()
            candidates.append((with_own_slopes(whole) if fused else whole).with_link_on_mean().candidate(weight))
    share = sum(weight for fit, weight in selection.weighted if fit.spec.relation is Relation.JOINT)
    candidates.append(replace(joint, weight=share))
    mixture = Mixture(data.sites, sorted(candidates, key=lambda one: -one.weight), device, below)
    return with_integrated(mixture, selection.plan, data.options) if selection.plan else mixture
