"""Where runs fail: a Gaussian process of which only the sign is seen, fitted by expectation propagation.

A region of failure mostly has a sharp edge, with the best point beside it. A model of a chance that varies smoothly,
as under `BernoulliLikelihood`, would keep well away from that edge.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._data.region import Region
from mfgp.search._goal import Goal
from mfgp.search._ledger import Runs
from mfgp.search._spaces import among

_LENGTHSCALES = (0.15, 0.4, 1.0, 2.5)  # in three inputs
_FLAWS = ((1e-4, 0.0), (0.1, 0.0), (1e-4, 0.1), (0.1, 0.3))  # the blur of the edge, and the chance of a crash anywhere
_MOST_COMPARED, _MOST_SITES, _ROUNDS = 60, 300, 25
_PENALTY_GAP, _PENALTY_SPREAD = 100, 0.05


class _Fit(NamedTuple):
    """For a batch of settings."""

    weights: Array  # (G, n)
    precision: Array  # (G, n, n)
    score: Array  # (G,): the log chance of each outcome given the others, summed


def _covariance(distance: Array, lengthscale: Array | float) -> Array:
    t = 5**0.5 * distance / lengthscale
    return np.asarray(0.5 + (1 + t + t**2 / 3) * np.exp(-t))


def _propagate(distance: Array, sign: Array, settings: Array) -> _Fit:
    lengthscale, blur, crash = settings.T[..., None]
    prior, unit = _covariance(distance, lengthscale[..., None]), np.eye(len(sign))
    tightness, pull = np.zeros((2, len(settings), len(sign)))
    for _ in range(_ROUNDS):
        root = tightness[..., None] ** 0.5
        precision = root * np.linalg.inv(unit + root * prior * root.swapaxes(1, 2)) * root.swapaxes(1, 2)
        weights = pull - (precision @ prior @ pull[..., None])[..., 0]
        variance = (1.5 - (prior @ precision * prior).sum(2)).clip(min=1e-12)
        own = 1 / (1 / variance - tightness).clip(min=1e-6)  # of each site without its own outcome
        mean = own * ((prior @ weights[..., None])[..., 0] / variance - pull)
        z = sign * mean / np.sqrt(own + blur)
        chance = np.logaddexp(np.log1p(-crash) + log_ndtr(z), np.log(crash * (sign < 0) + 1e-300))
        ratio = (1 - crash) * np.exp(-(z**2) / 2 - chance) / (2 * np.pi) ** 0.5
        shrink = (own * ratio * (z + ratio) / (own + blur)).clip(0.0, 0.999)
        wanted = shrink / (own * (1 - shrink))
        moved = mean + sign * own * ratio / np.sqrt(own + blur)
        tightness, pull = (tightness + wanted) / 2, (pull + moved * (wanted + 1 / own) - mean / own) / 2
    return _Fit(weights, precision, chance.sum(1))


class Success:
    """The chance that a run at a point gives a result, but for crashes that are as likely everywhere."""

    def __init__(self, region: Region, passed: Array, failed: Array) -> None:
        self._region, self._passed, self._failed = region, passed, failed
        if not len(failed):
            return
        outcomes = np.column_stack([np.vstack([passed, failed]), np.repeat([1, -1], [len(passed), len(failed)])])
        outcomes = outcomes[group_rows(outcomes)[1]]
        cube, sign = region.in_cube(outcomes[:, :-1]), outcomes[:, -1]
        distance = cdist(cube, cube)
        to_other_kind = np.where(sign[:, None] == sign, np.inf, distance).min(1)
        kept = np.argsort(to_other_kind, kind="stable")[:_MOST_SITES]
        some = np.random.default_rng(0).permutation(kept)[:_MOST_COMPARED]
        settings = np.array([(one * (region.inputs / 3) ** 0.5, *flaw) for one, flaw in product(_LENGTHSCALES, _FLAWS)])
        scores = _propagate(distance[np.ix_(some, some)], sign[some], settings).score
        self._cube, self._settings = (
            cube[kept],
            settings[np.argmax(np.nan_to_num(scores, nan=-np.inf) - 3 * settings[:, 2])],
        )
        self._fit = _propagate(distance[np.ix_(kept, kept)], sign[kept], self._settings[None])

    @property
    def is_certain(self) -> bool:
        return not len(self._failed)

    def chance(self, x: Array) -> Array:
        if self.is_certain:
            return np.ones(len(x))
        (lengthscale, blur, crash), (weights, precision, _) = self._settings, self._fit
        cross = _covariance(cdist(self._region.in_cube(x), self._cube), lengthscale)
        variance = (1.5 - (cross @ precision[0] * cross).sum(1)).clip(min=0.0)
        chance = ndtr(cross @ weights[0] / np.sqrt(variance + blur))
        passed, failed = among(x, self._passed), among(x, self._failed)
        return np.where(passed & ~failed, 1.0, np.where(failed & ~passed & (not crash), 0.0, chance))


def penalised(runs: Runs, goal: Goal) -> Indices:
    """The runs that report a failure as one huge value on the bad side, such as 1e6, which would spoil any model."""
    found, site = np.zeros(len(runs.y), dtype=bool), group_rows(np.column_stack([runs.level, runs.x]))[0]
    for name, values in zip(goal.outputs, runs.outputs.T, strict=True):
        sides = [sign for one, sign in zip(goal.objectives, goal.signs, strict=True) if one == name]
        sides += [sign for end, sign in zip(goal.limits.get(name, ()), (-1, 1), strict=False) if np.isfinite(end)]
        for y in (sign * values for sign in sides if len(np.unique(values)) > 1):
            ordered = np.unique(y)
            cut = int(np.diff(ordered).argmax())
            gap, usual, huge = ordered[cut + 1] - ordered[cut], ordered[: cut + 1], y > ordered[cut]
            scale = np.ptp(usual) if len(usual) > 2 else 10 * max(np.abs(usual).max(), 1.0)
            alike = np.ptp(y[huge]) < _PENALTY_SPREAD * gap and gap > _PENALTY_GAP * scale * (
                1 if huge.sum() > 1 else 10
            )
            # Where a point gives both kinds, the huge values are rare events, and so a part of its mean.
            found |= huge & (alike and not np.isin(site[huge], site[~huge]).any())
    return np.flatnonzero(found)
