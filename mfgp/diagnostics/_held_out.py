"""Predictions of data that the model did not see, by whatever means its kind allows."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array, group_rows
from mfgp._base.checks import require_probability
from mfgp._estimators.kriging import Kriging
from mfgp._models import large_designs
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import Mixture
from mfgp._models.posterior import Posterior
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.selection import LeaveOneOutScore
from mfgp._models.regression.smoother import Smoother, model_weights
from mfgp.diagnostics._loo import TooFewSitesError
from mfgp.diagnostics._response import Response, host_query

_HELD_SHARE, _MOST_HELD = 0.1, 500


class HeldOut(NamedTuple):
    """`std` and the interval are of the observation, so they include its noise."""

    method: str  # "leave_one_out" or "holdout"
    y: Array
    mean: Array
    std: Array
    lower: Array
    upper: Array

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean((self.y - self.mean) ** 2)))

    @property
    def inside(self) -> np.ndarray:
        rounding = 1e-12 * np.abs(self.y).max()
        return np.asarray((self.lower - rounding <= self.y) & (self.y <= self.upper + rounding))

    @property
    def standardized(self) -> Array:
        return (self.y - self.mean) / np.maximum(self.std, 1e-12 * np.abs(self.y).max() + 1e-300)


def held_out(response: Response, level: int, probability: float = 0.95) -> HeldOut:
    model, score = response.model, NormalDist().inv_cdf((1 + require_probability(probability)) / 2)
    if not isinstance(model, Kriging):
        return regression_loo(model._fitted, score)
    if model._fitted.leader.condensed is not None:
        return _holdout(model._fitted, level, probability, score)
    loo = model.loo(response.schema.levels[level])
    return HeldOut("leave_one_out", loo.y, loo.mean, loo.std, *loo.interval(probability))


@torch.no_grad()
def regression_loo(fitted: FittedRegression, score: float = 0.0) -> HeldOut:
    """At the sites behind `loo_score_`. The interval reaches `score` standard deviations."""
    smoother = Smoother(fitted.design, fitted.options, fitted.device)
    scored, theta1, parts = LeaveOneOutScore(smoother).sites, smoother.x.new_tensor(fitted.theta1), []
    for rows in smoother.chunks(len(scored)):
        sites = scored[rows]
        fits = smoother.fit_at(smoother.x[sites], smoother.models[sites], theta1, left_out=sites)
        weights = model_weights(fits.errors, fitted.theta2)
        parts.append(torch.stack([(weights * fits.estimates).sum(-1), smoother.variance(fits, weights).sqrt()]))
    mean, std = torch.cat(parts, 1).cpu().numpy() * smoother.unit
    y = fitted.design.y[scored.cpu().numpy()]
    return HeldOut("leave_one_out", y, mean, std, mean - score * std, mean + score * std)


@torch.no_grad()
def _holdout(fitted: FittedKriging, level: int, probability: float, score: float) -> HeldOut:
    """The Vecchia solver has no closed form, so a random share of the level's sites goes out at once."""
    sites = fitted.sites
    here = np.flatnonzero(sites.level == level)
    group, first = group_rows(sites.x[here])
    count = min(int(_HELD_SHARE * len(first)), _MOST_HELD)
    if not count:
        raise TooFewSitesError(
            f"Level {fitted.schema.levels[level]!r} has {len(first)} site(s), too few to hold a tenth of them out, and "
            "the Vecchia solver has no leave-one-out. Add sites, or fit with solver='exact'.",
            argument="level",
        )
    out = here[np.isin(group, np.random.default_rng(0).permutation(len(first))[:count])]
    held, rest = sites.take(out), sites.take(np.setdiff1d(np.arange(len(sites)), out))
    candidate = large_designs.condition(fitted.leader, rest, replace(fitted.options, progress=False))
    mixture = Mixture(rest, [candidate], fitted.mixture.device)
    query = host_query(held.x, held.level, held.trend)
    bare, noisy = (Posterior(mixture, replace(query, include_noise=flag), [], None, False) for flag in (False, True))
    mean, variance = bare.mean, np.where(held.learned, noisy.variance, bare.variance) + held.noise
    ends = np.where(held.learned, noisy.interval(probability), bare.interval(probability))
    below, above = np.sqrt((ends - mean) ** 2 + score**2 * held.noise)
    return HeldOut("holdout", held.y, mean, np.sqrt(variance), mean - below, mean + above)
