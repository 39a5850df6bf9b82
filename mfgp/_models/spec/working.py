"""The Gaussian problem that stands in for a link on the mean, and for noise of any family.

About a guess mu of the mean, the solver is fitted to g(mu) + g'(mu) (y - mu), with the variance g'(mu)^2 var(y | mu).
That is linear in y, so its mean is right whatever the noise's shape. The fit gives the next guess.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link, Logit
from mfgp._data.outliers import unit_cube
from mfgp._data.sites import Sites
from mfgp.likelihoods._family import FamilyLikelihood

Family = FamilyLikelihood | None  # None is Gaussian
_NEIGHBOURS = 5
_LONGEST_STEP = 4.0  # the factor by which a guess may near a limit, or leave it, in one round


class Working(NamedTuple):
    """The working data: an array each, by site, in the user's units."""

    about: Array  # the guess of the mean
    y: Array  # the site's mean, unless the family discounts it
    noise: Array  # the known part of its variance
    weight: Array  # the multiple of the level's learned variance, on the scale of the link
    log_ratio: Array  # of the family's density to the Gaussian one that stands in for it

    def take(self, rows: Indices) -> "Working":
        return Working(*(part[rows] for part in self))

    def response(self, link: Link) -> Array:
        return link.forward(self.about) + link.slope(self.about) * (self.y - self.about)


def first_guess(sites: Sites, family: Family) -> Array:
    if family is None or sites.dispersion is None:
        return sites.y
    guess, lone = sites.y.copy(), (sites.runs == 1) & ~np.isnan(sites.dispersion) & (family.limits[0] == 0)
    for level in np.unique(sites.level):
        here = sites.level == level
        guess[here] = family.start(sites.y[here], np.where(np.isnan(sites.dispersion), 1e4, sites.runs)[here])
        # One skewed run is a poor guess, and a fit that starts from such guesses stays too close to them.
        if (rows := np.flatnonzero(here & lone)).size > 2 * _NEIGHBOURS:
            x = unit_cube(sites.axes[rows])
            near = rows[KDTree(x).query(x, _NEIGHBOURS, eps=1.0)[1]]
            guess[rows] = family.start(sites.y[near].mean(axis=1), _NEIGHBOURS)
    return guess


def learned_scale(family: Family, link: Link, mean: Any) -> Any:
    """The variance of a run, in y's units, for each unit of its level's learned variance. Tensors serve too."""
    own = None if family is None else family.excess_variance(mean / link.unit)
    return link.slope(mean) ** -2 if own is None else own * link.slope(0 * mean + link.unit) ** -2


def linearise(sites: Sites, family: Family, link: Link, about: Array, learned: Array | None = None) -> Working:
    """Make the working data about a guess of the mean.

    `learned` is each level's learned variance on the scale of the link, once there is a fit to tell it.
    """
    if family is None or sites.dispersion is None:
        return Working(about, sites.y, sites.noise, sites.weight, np.zeros(len(sites)))
    given, scale = np.isnan(sites.dispersion), learned_scale(family, link, about)
    noise = np.where(given, sites.noise, sites.dispersion * family.unit_variance(about) / sites.runs)
    working = Working(about, sites.y, noise, sites.weight * scale * link.slope(about) ** 2, np.zeros(len(sites)))
    if learned is None:
        return working
    extra = sites.weight * scale * learned[sites.level]
    y = np.where(sites.learned, about + family.influence(sites.y - about, noise + extra), sites.y)
    distribution, factor = family.distribution(about, noise + family.run_over_learned * extra, sites.runs)
    with np.errstate(all="ignore"):
        ratio = log_density(distribution, factor, sites.y) - stats.norm.logpdf(y, about, np.sqrt(noise + extra))
    # Where runs of 0 have no density, the Gaussian one of the same moments must do.
    usable = np.isfinite(ratio[~given]).all()
    return working._replace(y=y, log_ratio=np.where(given | ~usable, 0.0, ratio))


def log_density(distribution: Any, factor: Any, y: Array) -> Array:
    """Compute the log density of a site's mean. The probability of a whole-number sum is spread over its step."""
    if hasattr(distribution.dist, "logpmf"):
        return np.asarray(distribution.logpmf(np.round(y * factor)) + np.log(factor))
    return np.asarray(distribution.logpdf(y))


def next_guess(link: Link, family: Family, about: Array, fitted: Array) -> Array:
    """Move the guess towards the fitted values of the link, by a safe step that stays inside the link's range."""
    if isinstance(link, Logit):
        before, reach = link.forward(about), np.log(_LONGEST_STEP) * 1.5
        end = np.log((1 - link.edge) / link.edge)
        return link.inverse(fitted.clip(before - reach, before + reach).clip(-end, end))
    mean = link.inverse(fitted)
    assert isinstance(link, BoxCox)
    if link.power == 1 and (family is None or family.limits[0] < 0):
        return mean
    size = np.maximum(link.sign * (about + link.shift), 1e-300)
    return link.sign * (link.sign * (mean + link.shift)).clip(size / _LONGEST_STEP, size * _LONGEST_STEP) - link.shift
