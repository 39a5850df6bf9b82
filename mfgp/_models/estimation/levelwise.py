"""Level-by-level estimation (Hemmati 2017, section 3.1.1).

Level 0 is fitted alone. Each level above is fitted to y_l - rho y_(l-1) at its own sites. Where those sites are not all
in the level below, it is fitted by its likelihood given the levels below, whose hyperparameters stay as they are.
"""

from dataclasses import replace

import numpy as np

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.columns import Column
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.batching import optimise
from mfgp._inference.optim.jobs import Below, Job
from mfgp._models.estimation.fit import Fit, tolerance_for
from mfgp.kernels._terms import Key


def estimate_levelwise(fit: Fit) -> Fit:
    fit = _one_pass(fit)
    return fit if fit.is_linear else fit.settled(_one_pass)


def _one_pass(fit: Fit) -> Fit:
    architecture, design = fit.architecture, fit.design
    theta, converged = np.full(len(architecture.keys), np.nan), True
    for level in range(architecture.levels):
        partners = _partners(design, level) if level else None
        lowest = level if partners is not None else 0
        part, part_design, places = _levels_between(architecture, design, lowest, level)
        below = None
        if partners is not None:
            places.append(architecture.keys.index(Key("rho", level)))
            below = _below(architecture, design, theta, level, partners)
        prior = fit.prior.pinned(theta).part(places)
        size = len(part_design.y)
        starts = fit.starts(size)[:, places]
        outcome = optimise(Job(part, part_design, prior, starts, fit.options.method, tolerance_for(size), below=below))
        theta[places], converged = outcome.theta, converged and outcome.converged
    assessed = fit.at(theta)
    return replace(assessed, outcome=assessed.result._replace(converged=converged))


def _levels_between(
    architecture: Architecture, design: ScaledData, lowest: int, highest: int
) -> tuple[Architecture, ScaledData, list[int]]:
    """The model and data of these levels alone, and where its hyperparameters lie in the whole `theta`."""
    span = range(lowest, highest + 1)
    columns = [place for place, level in enumerate(architecture.column_levels) if level in span]
    noises = [place for place, level in enumerate(architecture.noisy_levels) if level in span]
    part = replace(
        architecture,
        levels=len(span),
        terms=tuple(replace(term, level=term.level - lowest) for term in architecture.terms if term.level in span),
        columns=tuple(Column(level - lowest, name) for level, name in architecture.columns if level in span),
        noisy_levels=tuple(architecture.noisy_levels[place] - lowest for place in noises),
    )
    rows = design.take(np.flatnonzero((design.level >= lowest) & (design.level <= highest)))
    rows = rows._replace(
        level=rows.level - lowest, basis=rows.basis[:, columns], noise_weight=rows.noise_weight[:, noises]
    )
    keys = [key if key.kind == "bend" else key._replace(level=key.level + lowest) for key in part.keys]
    return part, rows, [architecture.keys.index(key) for key in keys]


def _partners(design: ScaledData, level: int) -> Indices | None:
    """For each site of the level, the row of the same x one level down; None unless they pair off."""
    rows = np.flatnonzero((design.level == level) | (design.level == level - 1))
    group, first = group_rows(design.x[rows])
    upper = design.level[rows] == level
    paired = (np.bincount(group)[group[upper]] == 2) & ~upper[first[group[upper]]]
    return rows[first[group[upper]]] if paired.all() and design.direction is None else None


def _below(architecture: Architecture, design: ScaledData, theta: Array, level: int, partners: Indices) -> Below:
    learned = design.noise_weight[partners] @ np.nan_to_num(np.exp(theta[architecture.noise]))
    own = np.flatnonzero(design.level == level)
    shared = np.zeros(len(own)) if design.noise_cov is None else design.noise_cov[own, partners]
    return Below(design.y[partners], design.noise[partners] + learned, shared)
