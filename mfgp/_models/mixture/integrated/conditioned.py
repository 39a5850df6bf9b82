"""The posterior of each draw of an integrated model, all in one batch."""

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from mfgp._base.errors import InputError
from mfgp._data.links import Limited
from mfgp._inference.solvers.exact import NOT_DEFINITE
from mfgp._models.mixture.draws import Draws
from mfgp._models.mixture.integrated.sources import Placed, Sources
from mfgp._models.mixture.integrated.top_sites import JITTER, Factorised, TopSites
from mfgp._models.queries import Query
from mfgp.kernels._relation_terms import Pairs

_JITTER_STEPS, _JITTER_RATIO = 4, 100.0
_PAIRS_AT_ONCE = 2**16
_EVERY = slice(None)


class Conditioned:
    """Draws, conditioned on the top level's sites."""

    def __init__(self, draws: Draws, sources: Sources, sites: TopSites, transform: Limited) -> None:
        self.draws, self.sources, self.sites, self.transform = draws, sources, sites, transform
        self.centre, self.spread = float(sources.scaling.y_centre[0]), float(sources.scaling.y_spread[0])
        self.factorised = _factorised(draws, sites)
        self.alpha = torch.cholesky_solve(sites.residuals(draws)[..., None], self.factorised.factor)
        self._known: WeakKeyDictionary[Query, AtPoints] = WeakKeyDictionary()  # the members ask in turn

    def at(self, query: Query) -> "AtPoints":
        if (found := self._known.get(query)) is None:
            found = self._known[query] = self._at(query) if query.less_below is None else self._difference_at(query)
        return found

    def _at(self, query: Query) -> "AtPoints":
        """On the scale of the link. A point of a lower level is that level's prediction plus its error."""
        placed, on_top = self.sources.place(query), query.level == self.sources.parents.top
        prior = self.draws.constant[:, None] + self.draws.factors @ placed.features.value.T
        prior, loads = self.centre + self.spread * prior, self.spread * self.draws.loadings[:, None] * placed.stretch
        if placed.moments:
            lower = placed.moments[0].mean
            prior = torch.where(on_top, prior, self.transform.forward(lower))
            loads = torch.where(on_top[:, None], loads, self.transform.slope(lower)[:, None])
        return AtPoints(self, placed, prior, self.spread * on_top.to(prior.dtype), loads)

    def _difference_at(self, query: Query) -> "AtPoints":
        """In the user's units, so the link is linearised at the prediction."""
        assert query.less_below is not None
        plain, placed = replace(query, less_below=None), self.sources.place(query)
        upper, lower = self._at(plain), self._at(replace(plain, level=query.level - 1))
        high, low = self.transform.inverse(upper.mean), self.transform.inverse(lower.mean)
        on_top, stretch = upper.scale > 0, 1 / self.transform.slope(high.mean(0))
        loads = torch.where(on_top[:, None], stretch[:, None] * upper.loads - query.less_below, 1.0)
        return AtPoints(self, placed, high - query.less_below * low, stretch * upper.scale, loads, is_posterior=True)

    @cached_property
    def left_out(self) -> tuple[Tensor, Tensor]:
        """The (P, n) mean and variance of each site given the others, on the scale of the link."""
        precision = torch.cholesky_inverse(self.factorised.factor).diagonal(dim1=1, dim2=2)
        return self.centre + self.spread * (self.sites.y - self.alpha[..., 0] / precision), self.spread**2 / precision


def _factorised(draws: Draws, sites: TopSites) -> Factorised:
    """A draw that only just had a factor may lose it to the rounding of another device, so jitter is added to that."""
    jitter = torch.full_like(draws.constant, JITTER)[:, None]
    for _ in range(_JITTER_STEPS):
        factorised = sites.factorise(sites.own_covariance(draws, jitter), draws.loadings)
        if not factorised.failed.any():
            return factorised
        jitter = torch.where(factorised.failed[:, None], _JITTER_RATIO * jitter, jitter)
    raise InputError(NOT_DEFINITE)


class AtPoints:
    """Each draw's posterior of `mean + scale * M(x) + loads . e(x)` at m points, with e the parents' errors."""

    def __init__(
        self, model: Conditioned, placed: Placed, mean: Tensor, scale: Tensor, loads: Tensor, is_posterior: bool = False
    ) -> None:
        """`mean` is (P, m), and is that of the prior unless `is_posterior`. `loads` is (P, m, parents)."""
        sites, self._draws, self._factorised = model.sites.placed, model.draws, model.factorised
        self._placed, self.scale, self.loads = placed, scale, loads
        with_sites = scale * Pairs(sites.features.at(_EVERY, None), placed.features).covariance(self._draws.kernel)
        for parent, (at_sites, here) in enumerate(zip(sites.moments, placed.moments, strict=True)):
            error = at_sites.covariance(here) * sites.stretch[:, parent, None]
            load = self._draws.loadings[:, parent, None] * loads[..., parent]
            with_sites = torch.addcmul(with_sites, error, load[:, None])
        self._with_sites = with_sites
        self.mean = mean if is_posterior else mean + (model.alpha.mT @ with_sites)[:, 0]

    @cached_property
    def _explained(self) -> Tensor:
        return self._factorised.whiten(self._with_sites)

    def _error_share(self, is_lower: Tensor) -> Tensor:
        """A lower level's own error is listed once for each parent, and must count once in all."""
        return torch.where(is_lower, self.scale.new_tensor(1 / max(len(self._placed.moments), 1)), 1.0)

    @cached_property
    def variance(self) -> Tensor:
        features = self._placed.features
        prior = self.scale.square() * Pairs(features, features).covariance(self._draws.kernel)
        for parent, moments in enumerate(self._placed.moments):
            prior = prior + self.loads[..., parent].square() * moments.variance * self._error_share(self.scale == 0)
        return (prior - self._explained.square().sum(1)).clamp_min(0.0)

    def mean_covariance(self, other: "AtPoints", rows: slice) -> Tensor:
        """Average the (m, m') posterior covariances of some draws."""
        kernel, theirs = self._draws.kernel.each(lambda values: values[rows]), other._placed
        step, count = max(1, _PAIRS_AT_ONCE // max(len(other.scale), 1)), len(kernel.precision)
        blocks = (
            Pairs(self._placed.features.at(slice(first, first + step), None), theirs.features).covariance(kernel).sum(0)
            for first in range(0, max(len(self.scale), 1), step)
        )
        total = torch.cat(list(blocks)) * torch.outer(self.scale, other.scale)
        share = self._error_share((self.scale == 0)[:, None] & (other.scale == 0))
        for parent, (one, two) in enumerate(zip(self._placed.moments, theirs.moments, strict=True)):
            loads = self.loads[rows, :, parent].T @ other.loads[rows, :, parent]
            total = total + share * loads * one.covariance(two)
        return (total - self._explained[rows].flatten(0, 1).T @ other._explained[rows].flatten(0, 1)) / count
