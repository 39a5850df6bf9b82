"""The distribution of one run as it is learned from a level's runs: a Gaussian mixture that changes with x."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtr

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._data.sites import Sites
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.posterior import mean_and_variance
from mfgp._models.queries import Query
from mfgp._models.runs.gaussian_mixture import GaussianMixture, Parts, Runs, fit_mixture
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import named_kernel
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.options import KrigingOptions

_BISECTIONS, _FARTHEST_SCORE = 40, 9.0
_FEWEST_FOR_MEDIANS, _FEWEST_MEDIANS = 3, 5  # runs a site, and sites
_MOST_INPUT_FEATURES = 3
_ATOM_SHARE = 0.02  # of the runs, and at least 3 of them, that must equal one value


class Predicted(NamedTuple):
    """What the kriging model says at m points."""

    x: Array
    mean: Array
    mean_variance: Array
    run_variance: Array


class MixtureRuns(NamedTuple):
    """The distribution at m points, in y's units, with the methods of `RunDistribution`."""

    parts: Parts
    atom: float  # NaN if there is none
    is_whole: bool  # whether runs are rounded to whole numbers

    def _spread_cdf(self, y: Array) -> Array:
        weight, mean, sd = self.parts
        return np.asarray((weight * ndtr((y[:, None] - mean) / sd)).sum(axis=1))

    def cdf(self, y: Array) -> Array:
        atom = (1 - self.parts.weight.sum(axis=1)) * (y >= self.atom)
        return np.asarray((atom + self._spread_cdf(np.floor(y) + 0.5 if self.is_whole else y)).clip(0, 1))

    def quantile(self, probability: float) -> Array:
        weight, mean, sd = self.parts
        # The atom takes up an interval of the probabilities. The Gaussians have the rest.
        start, mass = self._spread_cdf(np.full(len(mean), np.nan_to_num(self.atom))), 1 - weight.sum(axis=1)
        wanted = probability - mass * (probability > start)
        low, high = (mean - _FARTHEST_SCORE * sd).min(axis=1), (mean + _FARTHEST_SCORE * sd).max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_under = self._spread_cdf(middle) < wanted
            low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        return self._as_runs(high, (probability > start) & (wanted <= start))

    def draw(self, generator: np.random.Generator, shift: Array | float = 0.0) -> Array:
        weight, mean, sd = self.parts
        part = (generator.random((len(mean), 1)) > weight.cumsum(axis=1)).sum(axis=1)
        picked = np.arange(len(mean)), part.clip(max=weight.shape[1] - 1)
        return self._as_runs(generator.normal(mean[picked] + shift, sd[picked]), part == weight.shape[1])

    def _as_runs(self, values: Array, on_atom: Array) -> Array:
        return np.where(on_atom & ~np.isnan(self.atom), self.atom, values.round() if self.is_whole else values)


class Centre(NamedTuple):
    """The middle of the runs at m points, which a few large runs do not move as they move the mean."""

    value: Array
    variance: Array


@dataclass(frozen=True)
class _Features:
    """The map from the model's predictions to the mixture's features, which are whitened over the runs."""

    x_places: Indices
    lowest: Array  # of each raw feature. Beyond the runs' range, the shape stays as it is at their edge.
    highest: Array
    offsets: Array
    whitening: Array

    @staticmethod
    def raw(at: Predicted, centre: Centre, x_places: Indices) -> Array:
        """Give the (2, m, .) terms that a mean's distance from the centre is linear in, and a log sd or a logit."""
        sd, x = np.sqrt(at.run_variance), at.x[:, x_places]
        of_mean = np.column_stack([np.ones_like(sd), centre.value, at.mean - centre.value, x]) / sd[:, None]
        return np.array([of_mean, np.column_stack([np.log(sd), at.mean, np.arcsinh(at.mean / sd), x])])

    @classmethod
    def of(cls, at: Predicted, centre: Centre, x_places: Indices) -> "_Features":
        raw = cls.raw(at, centre, x_places)
        offsets, spread = raw.mean(axis=1, keepdims=True), raw.std(axis=1, keepdims=True)
        spread = np.where(spread > 1e-9 * np.abs(offsets), spread, np.inf)
        scaled = (raw - offsets) / spread
        values, vectors = np.linalg.eigh(scaled.transpose(0, 2, 1) @ scaled / raw.shape[1])
        whitening = vectors / np.sqrt(values.clip(min=0.0) + 0.02)[:, None] / spread.transpose(0, 2, 1)
        return cls(x_places, raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True), offsets, whitening)

    def __call__(self, at: Predicted, centre: Centre) -> Array:
        raw = self.raw(at, centre, self.x_places).clip(self.lowest, self.highest)
        return np.pad((raw - self.offsets) @ self.whitening, ((0, 0), (0, 0), (1, 0)), constant_values=1.0)[[0, 1, 1]]


@dataclass(frozen=True)
class _Medians:
    """A model of the sites' medians, with the predicted mean as its trend."""

    mixture: Mixture
    usual_variance: float  # of that mean at the sites, relative to a run's. Only more than this is added.

    @classmethod
    def of(cls, at: Predicted, y: Array, categories: tuple[int, ...], options: KrigingOptions) -> "_Medians | None":
        site, first = group_rows(at.x)
        runs, count = np.bincount(site), len(first)
        if np.median(runs) < _FEWEST_FOR_MEDIANS or count < _FEWEST_MEDIANS:
            return None
        medians = np.array([np.median(own) for own in np.split(y[np.argsort(site)], runs.cumsum()[:-1])])
        weight, level = at.run_variance[first] / runs, np.zeros(count, dtype=np.int64)
        sites = Sites(
            x=at.x[first],
            y=medians,
            level=level,
            trend=at.mean[first, None],
            noise=np.zeros(count),
            weight=weight / weight.mean(),
            runs=runs,
            run_variance=np.full(count, np.nan),
            row=first,
            categories=categories,
        )
        spec = ModelSpec(KernelForm((named_kernel("matern52"),)))
        fit = Fit.of(spec, TrainingData(sites, level[:1], options.plain())).on_all_sites()
        usual = float(np.max(at.mean_variance / at.run_variance))
        return cls(Mixture(sites, [replace(fit.candidate(), trend_doubt=0.0)], options.device), usual)

    @torch.no_grad()
    def centre(self, at: Predicted) -> Centre:
        query = Query.of(at.x, np.zeros(len(at.x), dtype=np.int64), at.mean[:, None])
        value, variance = (part.numpy() for part in mean_and_variance(self.mixture, query))
        return Centre(value, variance + (at.mean_variance - self.usual_variance * at.run_variance).clip(min=0.0))


@dataclass(frozen=True)
class LearnedRuns:
    """A run is the centre plus the model's sd of a run times a draw from the mixture, or else it is the atom."""

    medians: _Medians | None  # without replications, the mean serves as the centre
    features: _Features
    mixture: GaussianMixture
    atom: float
    is_whole: bool
    usual_variance: float  # of the centre at the runs, relative to a run's

    @classmethod
    def of(cls, at: Predicted, y: Array, categories: tuple[int, ...], options: KrigingOptions) -> "LearnedRuns":
        """Learn it from runs `y`, given the model's predictions at their inputs."""
        is_whole, atom = not (y % 1).any(), _atom(y)
        numeric = np.flatnonzero(np.equal(categories or [0] * at.x.shape[1], 0))
        medians = _Medians.of(at, y, categories, options) if np.isnan(atom) else None
        centre = medians.centre(at) if medians else Centre(at.mean, at.mean_variance)
        features = _Features.of(at, centre, numeric if len(numeric) <= _MOST_INPUT_FEATURES else numeric[:0])
        spread = y + is_whole * np.random.default_rng(options.seed).uniform(-0.5, 0.5, len(y))
        runs = Runs(features(at, centre), (spread - centre.value) / np.sqrt(at.run_variance), y == atom)
        return cls(
            medians, features, fit_mixture(runs), atom, is_whole, float(np.median(centre.variance / at.run_variance))
        )

    def centre(self, at: Predicted) -> Centre:
        return self.medians.centre(at) if self.medians else Centre(at.mean, at.mean_variance)

    def about(self, at: Predicted, centre: Centre) -> MixtureRuns:
        """Give the distribution of a run, with the centre taken as known."""
        weight, mean, sd = self.mixture.at(self.features(at, centre))
        unit = np.sqrt(at.run_variance)[:, None]
        return MixtureRuns(Parts(weight, centre.value[:, None] + unit * mean, unit * sd), self.atom, self.is_whole)

    def distribution(self, at: Predicted, centre: Centre) -> MixtureRuns:
        """Widen that where the centre is less sure than at the runs, whose scatter already holds its error there."""
        runs, excess = self.about(at, centre), (centre.variance - self.usual_variance * at.run_variance).clip(min=0.0)
        return runs._replace(parts=runs.parts._replace(sd=np.sqrt(runs.parts.sd**2 + excess[:, None])))

    def plausible(self, at: Predicted, centre: Centre, scores: Array, generator: np.random.Generator) -> MixtureRuns:
        """Draw a distribution that could be the true one for each normal score of the centre, one below another."""
        draws = []
        for score in scores:
            parts = replace(self, mixture=self.mixture.drawn(generator)).about(at, centre).parts
            draws.append(parts._replace(mean=parts.mean + score * np.sqrt(centre.variance)[:, None]))
        return MixtureRuns(Parts(*map(np.vstack, zip(*draws, strict=True))), self.atom, self.is_whole)


def _atom(y: Array) -> float:
    """Find the end of the runs' range that many of them equal, such as a wait of 0, or give NaN."""
    counts = {float(end): int((y == end).sum()) for end in (y.min(), y.max())}
    end = max(counts, key=counts.__getitem__)
    return end if max(3, _ATOM_SHARE * len(y)) <= counts[end] <= len(y) - 3 else np.nan
