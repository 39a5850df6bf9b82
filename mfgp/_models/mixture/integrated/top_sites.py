"""The top level's sites under a batch of draws: their covariance and their likelihood.

A parent is known only by its prediction, whose error e reaches the top level multiplied by a loading. It is jointly
Gaussian with the rest, so exact runs are matched in designs that are not nested. Parents' errors are independent.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._data.sites import Sites
from mfgp._inference.data import to_device
from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._models.mixture.draws import Draws
from mfgp._models.mixture.integrated.sources import Sources
from mfgp._models.queries import Query
from mfgp._models.spec.working import Working, linearise
from mfgp.kernels._relation_terms import Pairs

JITTER = 1e-12  # of a site's prior variance, which the offset can make far larger than the response's


class Factorised(NamedTuple):
    factor: Tensor  # (P, n, n): Cholesky's, of the sites' covariance
    failed: Tensor  # (P,)

    def whiten(self, columns: Tensor) -> Tensor:
        whitened: Tensor = torch.linalg.solve_triangular(self.factor, columns, upper=False)
        return whitened


class TopSites:
    """The sites in standardised units, with all that does not depend on the hyperparameters worked out once."""

    def __init__(self, sources: Sources, sites: Sites, working: Working | None, device: torch.device) -> None:
        scaling, link = sources.scaling, sources.scaling.transform
        working = working or linearise(sites, None, link, sites.y)
        slope = link.slope(working.about) / scaling.y_spread[0]
        self.y = to_device((working.response(link) - scaling.y_centre[0]) / scaling.y_spread[0], device)
        self.weight, self.noise = to_device(working.weight, device), to_device(working.noise * slope**2, device)
        noise_cov = 0.0 if sites.noise_cov is None else sites.noise_cov * np.outer(slope, slope)
        self._noise_cov, self._replicated = to_device(noise_cov, device), to_device(sites.replicated, device)
        query = Query.of(sites.x, np.full(len(sites), sources.parents.top), sites.trend, sites.coarseness)
        self.placed = sources.place(query.part(slice(None), device))
        self._errors = [
            _semidefinite(one.covariance(one) * torch.outer(stretch, stretch))
            for one, stretch in zip(self.placed.moments, self.placed.stretch.T, strict=True)
        ]
        # The kernel is evaluated on the lower triangle, and `_square` sets that out as a matrix.
        rows, columns = torch.tril_indices(len(sites), len(sites), device=device)
        self._pairs = Pairs(self.placed.features.at(rows), self.placed.features.at(columns))
        self._square = rows.new_empty(len(sites), len(sites))
        self._square[rows, columns] = self._square[columns, rows] = torch.arange(len(rows), device=device)

    def noise_variance(self, draws: Draws) -> Tensor:
        """Give the (P, n) variance of each site's own noise."""
        factor = 1 + (draws.noise_factor[:, None] - 1) * self._replicated
        noise: Tensor = factor * self.noise + draws.learned_noise[:, None] * self.weight
        return noise

    def residuals(self, draws: Draws) -> Tensor:
        """Give the (P, n) sites less their prior means."""
        residuals: Tensor = self.y - draws.constant[:, None] - draws.factors @ self.placed.features.value.T
        return residuals

    def own_covariance(self, draws: Draws, jitter: Tensor | float = JITTER) -> Tensor:
        """Compute the (P, n, n) covariance of the terms and the noise."""
        covariance = self._pairs.covariance(draws.kernel)[:, self._square] + self._noise_cov
        diagonal = covariance.diagonal(dim1=1, dim2=2)
        diagonal += self.noise_variance(draws) + jitter * diagonal
        return covariance

    def factorise(self, own: Tensor, loadings: Tensor) -> Factorised:
        """Add the parents' errors to `own_covariance`, and factorise."""
        for error, loading in zip(self._errors, loadings.T, strict=True):
            own = torch.addcmul(own, loading[:, None, None].square(), error)
        factor, is_singular = try_cholesky(own)
        return Factorised(factor, is_singular)

    def factor_posterior(self, draws: Draws, factorised: Factorised) -> tuple[Tensor, Tensor]:
        """Compute the (P, sources) mean and variance of the top level's factor on each source."""
        prior, values = draws.kernel.variances["factor"], self.placed.features.value
        columns = torch.cat([self.residuals(draws)[..., None], values.expand(len(prior), -1, -1)], 2)
        residual, whitened = factorised.whiten(columns).split([1, values.shape[1]], 2)
        mean = draws.factors + prior * (whitened * residual).sum(1)
        return mean, (prior - prior.square() * whitened.square().sum(1)).clamp_min(0.0)

    def loaded(self, draws: Draws) -> tuple[Draws, Factorised]:
        """Set the loadings of the draws, and factorise with those.

        A loading is the root mean square of the top level's slope on a parent. It comes from the posterior of the
        factor, under a first factorisation in which it comes from the prior.
        """
        own, count, variances = self.own_covariance(draws), len(self._errors), draws.kernel.variances
        if count:
            curves = variances["curve"] * draws.kernel.curve_precision[:, :count]
            bends = curves + variances["varying_factor"][:, :count]
            first = ((draws.factors.square() + variances["factor"])[:, :count] + bends).sqrt()
            mean, variance = (part[:, :count] for part in self.factor_posterior(draws, self.factorise(own, first)))
            draws = draws._replace(loadings=(mean.square() + variance + bends).sqrt().copysign(mean))
        return draws, self.factorise(own, draws.loadings)

    def log_likelihood(self, draws: Draws) -> Tensor:
        """Compute it for each draw, less `n log(2 pi) / 2`. It is -inf where the covariance cannot be factorised."""
        draws, factorised = self.loaded(draws)
        squares = factorised.whiten(self.residuals(draws)[..., None]).square().sum((1, 2))
        value = -factorised.factor.diagonal(dim1=1, dim2=2).log().sum(1) - squares / 2
        return value.masked_fill(factorised.failed | value.isnan(), -torch.inf)


def _semidefinite(covariance: Tensor) -> Tensor:
    """Lift the eigenvalues that rounding has left below 0, which would outweigh the smallest terms."""
    values, vectors = torch.linalg.eigh(covariance)
    lifted: Tensor = (vectors * values.clamp_min(0.0)) @ vectors.T
    return lifted
