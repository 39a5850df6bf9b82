"""The variance of one run as a smooth function of x, kriged in logs with the levels sharing its shape."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import digamma, zeta
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.sites import Sites, subset_by_level
from mfgp._data.skew import noise_follows_chance, without_rare_large_runs
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import named_kernel
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.options import KrigingOptions
from mfgp.likelihoods._family import FamilyLikelihood

_MOST_SITES = 1000
_LEAST_SCATTER = 0.25  # of the log variances about their surface
_FINER = 8.0  # how far below the finest run the noise is taken to go on changing
_TOLERANCE = 0.1  # nats; a variance need not be known to many digits


@dataclass(frozen=True)
class NoiseSurface:
    levels: tuple[int, ...]  # the model's levels that it covers
    log_variance: Mixture

    def variance(self, points: Query) -> Tensor:
        """The expected variance at points on the model's device; 0 at a level that it does not cover."""
        mean, variance = self.log_moments(points)
        return (mean + variance / 2).exp()

    def log_moments(self, points: Query) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance of the log variance."""
        covered, seen = points.level[:, None] == points.level.new_tensor(self.levels), self.log_variance.sites.trend
        logs = points.trend[:, :0]
        if seen.shape[1]:  # of the coarseness, as whose power the noise goes
            coarseness = 0 * points.x[:, 0].detach() if points.coarseness is None else points.coarseness
            logs = coarseness[:, None].clamp_min(np.exp(seen.min()) / _FINER).log()
        query = Query(points.x, covered.long().argmax(-1), logs)
        (latent,) = self.log_variance.latents(query, 1.0)
        return latent.mean.masked_fill(~covered.any(-1), -torch.inf), latent.variance * covered.any(-1)

    def scaled(self, factors: Array) -> "NoiseSurface":
        """With its variances multiplied by a factor for each of the model's levels."""
        shift, (sites, (candidate,)) = (
            np.log(factors[list(self.levels)]),
            (self.log_variance.sites, self.log_variance.candidates),
        )
        candidate = replace(candidate, scaling=replace(candidate.scaling, y_centre=candidate.scaling.y_centre + shift))
        moved = replace(sites, y=sites.y + shift[sites.level])
        return NoiseSurface(self.levels, Mixture(moved, [candidate], self.log_variance.device))


def _log_variances(sites: Sites, from_runs: bool) -> tuple[Indices, Array, Array]:
    """The sites that tell of the noise, their log variances without bias, and the variances of those."""
    if not from_runs:
        unknown = sites.replicated | (sites.learned & (sites.noise == 0))
        index = np.flatnonzero((sites.noise > 0) & (np.bincount(sites.level, unknown) == 0)[sites.level])
        return index, np.log(sites.noise[index] * sites.runs[index]), np.zeros(len(index))
    measured = sites.replicated & (sites.runs > 1)
    smallest = np.full(sites.level[-1] + 1, np.inf)
    varying = measured & (sites.run_variance > 0)
    np.minimum.at(smallest, sites.level[varying], sites.run_variance[varying])
    index = np.flatnonzero(measured & np.isfinite(smallest[sites.level]))
    # Equal runs have no log variance. They say only that it is below any that was seen.
    variance = np.maximum(sites.run_variance[index], smallest[sites.level[index]] / 2)
    half = (sites.runs[index] - 1) / 2
    return index, np.log(variance) - digamma(half) + np.log(half), zeta(2, half)  # the last is the trigamma function


def _fit(
    sites: Sites, from_runs: bool, options: KrigingOptions, apart: bool = False
) -> tuple[NoiseSurface, Indices, Array] | None:
    """The surface, the sites that it was fitted to, and the expected variance at each: from the others, if `apart`."""
    index, values, noise = _log_variances(sites, from_runs)
    if not len(index):
        return None
    chosen = subset_by_level(sites.level[index], _MOST_SITES, options.seed)
    index, values, noise = index[chosen], values[chosen], noise[chosen]
    levels, level = np.unique(sites.level[index], return_inverse=True)
    count, x = len(index), sites.x[index]
    coarseness = np.zeros(count) if sites.coarseness is None else sites.coarseness[index]
    trend = np.log(coarseness.clip(min=coarseness[coarseness > 0].min()))[:, None] if np.ptp(coarseness) else x[:, :0]
    # The learned noise is the part of a site's variance that its neighbours cannot tell.
    logs = Sites(x, values, level, trend, noise, np.ones(count), np.ones(count, int), np.full(count, np.nan), index)
    logs = replace(logs, categories=sites.categories)
    data = TrainingData(logs, np.zeros(trend.shape[1], dtype=np.int64), options.plain(uncertainty="plugin", n_starts=1))
    log_axes = tuple(np.flatnonzero(spanning_decades(logs.axes)[1]).tolist())
    spec = ModelSpec(KernelForm((named_kernel("matern52"),) * len(levels), log_axes))
    # Log variances have no units, so their scale is shared by the levels and cannot be mere rounding.
    spread = np.full(len(levels), max(float(np.std(values - data.scaling(spec).y_centre[level])), 0.1))
    fit = Fit.of(spec, data, replace(data.scaling(spec), y_spread=spread)).on_all_sites(_TOLERANCE)
    surface = NoiseSurface(tuple(levels.tolist()), Mixture(logs, [fit.candidate()], options.device))
    shift, uncertainty, left_out, left_out_variance, _ = fit.result.residuals
    if apart:
        shift, uncertainty = -left_out, (left_out_variance - noise / spread[0] ** 2).clip(min=0.0)
    return surface, index, np.exp(values + spread[0] * shift + spread[0] ** 2 * uncertainty / 2)


def fit_surface(sites: Sites, from_runs: bool, options: KrigingOptions) -> NoiseSurface | None:
    """From the replications, or else from the variances that the user gave."""
    fitted = _fit(sites, from_runs, options)
    return fitted and fitted[0]


def smooth_noise(sites: Sites, options: KrigingOptions, skewed: bool = False) -> tuple[Sites, NoiseSurface | None]:
    """Replace each sample variance by what the site and its neighbours say together.

    With `skewed` runs, a site's variance is low just when its mean is, by the same chance. Trusting it more for that
    would bias the fit, so its variance then comes from the other sites alone.
    """
    fitted = _fit(
        replace(sites, run_variance=without_rare_large_runs(sites)) if skewed else sites, True, options, skewed
    )
    if fitted is None:
        return sites, None
    surface, index, expected = fitted
    variance = np.full(len(sites), np.nan)
    variance[index] = expected
    rest = np.flatnonzero(sites.replicated & np.isnan(variance))
    freedom = (sites.runs[rest] - 1) * (not skewed)
    variance[rest] = _pooled(_predicted(surface, sites, rest), sites.run_variance[rest], freedom)
    if skewed:  # the logs' correction is for Gaussian runs, so each level is put right by its plain mean
        factor = _level_means(sites, np.nan_to_num(sites.run_variance / np.where(variance > 0, variance, np.inf)))
        factor = np.where(factor > 0, factor, 1.0)
        variance, surface = variance * factor[sites.level], surface.scaled(factor)
    return replace(sites, noise=np.where(sites.replicated, variance / sites.runs, sites.noise)), surface


def _level_means(sites: Sites, values: Array) -> Array:
    freedom = sites.replicated * (sites.runs - 1)
    return np.bincount(sites.level, freedom * values) / np.bincount(sites.level, freedom).clip(min=1)


def steadied(sites: Sites, options: KrigingOptions) -> Sites:
    """Where given variances are those of a few skewed runs, replace each by what the other sites say of it."""
    index = _log_variances(sites, False)[0]
    fitted = noise_follows_chance(sites, index) and _fit(sites, False, options, apart=True)
    if not fitted:
        return sites
    surface, seen, expected = fitted
    if np.std(np.log(expected / sites.noise[seen])) < _LEAST_SCATTER:  # they are smooth, so not of chance
        return sites
    noise, rest = sites.noise.copy(), np.setdiff1d(index, seen)
    noise[seen], noise[rest] = expected, _predicted(surface, sites, rest)
    level = sites.level[index]
    factor = np.bincount(level, (sites.noise / np.where(noise > 0, noise, 1.0))[index]) / np.bincount(level).clip(min=1)
    noise[index] *= factor[level]
    return replace(sites, noise=noise)


def _predicted(surface: NoiseSurface, sites: Sites, rows: Indices) -> Array:
    if not len(rows):
        return np.zeros(0)
    chunks = surface.log_variance.chunks(Query.at(sites.take(rows)))
    return torch.cat([surface.variance(chunk) for _, chunk in chunks]).cpu().numpy()


def with_dispersion(
    sites: Sites, family: FamilyLikelihood, options: KrigingOptions
) -> tuple[Sites, NoiseSurface | None]:
    """Give each site of unknown noise its dispersion, and return the surface of that if replications measure it.

    Unlike a skewed run's variance, its dispersion does not rise and fall with the site's own chance mean.
    """
    least = np.where(sites.learned | sites.replicated, family.least_dispersion, np.nan)
    unit = family.unit_variance(sites.y)
    measured = sites.replicated & (sites.runs > 1) & (unit > 0)
    if not family.measures or not measured.any():
        return replace(sites, dispersion=least), None
    own = np.where(
        measured, sites.run_variance / np.where(measured, unit, 1.0), np.where(sites.replicated, 0.0, np.nan)
    )
    ratios = replace(sites, run_variance=own, runs=np.where(measured, sites.runs, 1))
    smoothed, surface = smooth_noise(ratios, options, skewed=True)
    if surface is None:
        return replace(sites, dispersion=least), None
    factor = np.ones(sites.level[-1] + 1)
    if family.least_dispersion == 0 and family.limits[0] == 0:
        # A variance that grows faster than the mean is measured too low, against a chance mean that is in it too.
        chance = np.nan_to_num(sites.run_variance) / np.where(measured, sites.y, np.inf) ** 2 / sites.runs
        factor = 1 / (1 - _level_means(ratios, chance)).clip(min=0.5)
    dispersion = np.where(
        sites.replicated, np.maximum(smoothed.noise * ratios.runs * factor[sites.level], least), least
    )
    return replace(sites, dispersion=dispersion), surface.scaled(factor)


def _pooled(predicted: Array, sample: Array, freedom: Indices, worth: int = 20) -> Array:
    """For sites left out of the surface's fit: the surface counts as `worth` degrees of freedom."""
    return (worth * predicted + freedom * sample) / (worth + freedom)
