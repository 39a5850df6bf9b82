"""Kennedy and O'Hagan's likelihood: measurement = emulator + its error + discrepancy + noise, all Gaussian."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy.stats import chi2
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.data import to_device
from mfgp._inference.memory import entries_at_once
from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._inference.solvers.threads import two_at_a_time
from mfgp.calibration._discrepancy import LENGTHSCALES, Conditioned, correlations
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._measurements import Measurements
from mfgp.calibration._surrogate import Surrogate

Result = TypeVar("Result")

_MOST_EXACT = 64  # more measured values than this are summarised by this many linear combinations
_SIGNAL, _SMOOTH = 24, 16  # how many of those follow the simulator and the discrepancy; the rest are random
_USUAL_SHARE, _UNKNOWN_WIDTH = 0.05, 1.7  # an unknown sd is log-normal, about that share of the simulator's spread
_ERROR_WIDTH, _RUN_WIDTH = 0.35, 0.7  # how far, in logs, the emulator's own sds may be off
_JITTER = 1e-6  # a standard deviation, as a share of an output's spread
_ERROR, _RUN = 0, 1  # the emulator's two variances
_POWER_STEPS, _VALUES_AT_ONCE = 4, 2**20
_MOST_PROBED = 200  # values at which the size of the emulator's variances is followed; at least _MOST_EXACT
_MOST_SEPARATE = 4  # outputs that each get their own amplitudes, given as many rows


class _Term(NamedTuple):
    """One additive part of the covariance, with a log-normal amplitude."""

    matrices: Tensor  # (1 or lengthscales, summaries, summaries)
    width: float
    follows: int | None = None  # the emulator's variance that it scales with, if any


class Likelihood:
    """The likelihood of the measurements, as a function of the parameters and of `size` standard normal scores.

    There is a score for each term's amplitude, and one for the discrepancy's lengthscale.
    """

    def __init__(self, emulator: Emulator, data: Measurements, prior: Array, discrepancy: bool, seed: int) -> None:
        """Build the terms of the covariance. `prior` holds draws of the parameters, which set the scales."""
        self._emulator, self._data, self.device = emulator, data, emulator.device
        present, width = data.present, len(data.outputs)
        row, self._output = present // width, data.outputs[present % width]
        self._y, known = data.y.ravel()[present], data.noise.ravel()[present]
        self._places = emulator.places(data.rows, data.outputs)[present]
        spread, self._patterns = _patterns(emulator, data.rows, prior)
        moments, self._spread = self._moments(prior, True), spread[self._output]
        self._typical = moments[1:].mean(axis=1) + (_JITTER * self._spread) ** 2
        self._known = np.nan_to_num(known) + (_JITTER * self._spread) ** 2
        self._probed = np.sort(np.random.default_rng(seed).permutation(len(present))[:_MOST_PROBED])

        places, groups = self._tensor(self._places), self._tensor(self._output * (emulator.grid is None))
        smooth = correlations(places, groups, places, groups) if discrepancy else None
        self._projection = self._summaries(moments[0], smooth, seed)
        self._host_projection: Array = self._projection.cpu().numpy()
        among = emulator.output_correlation(data.outputs)[np.ix_(present % width, present % width)]
        between = emulator.row_correlation(prior[:4], data.rows, data.outputs, seed)[np.ix_(row, row)]
        self._fixed = self._projected(None, np.sqrt(self._known))
        if data.correlation is not None:
            self._fixed += self._projected(data.correlation - np.eye(len(row)), np.sqrt(known))
        error, run = np.sqrt(self._typical)
        self._terms = [_Term(self._projected(among * between, error), _ERROR_WIDTH, _ERROR)]
        if (scattered := (np.isnan(known) | emulator.learned_noise) & moments[1 + _RUN].any(axis=0)).any():
            self._terms.append(_Term(self._projected(among * (row[:, None] == row), run * scattered), _RUN_WIDTH, _RUN))
        self._explained = len(self._terms)
        shapes = _USUAL_SHARE * self._patterns[:, self._output]
        self._terms += [
            _Term(self._projected(None, one), _UNKNOWN_WIDTH) for one in shapes * np.isnan(known) if one.any()
        ]
        self._first_discrepancy = len(self._terms)
        if smooth:
            by_lengthscale = [[self._projected(each, one) for one in shapes] for each in map(smooth, LENGTHSCALES)]
            self._terms += [_Term(torch.cat(own), _UNKNOWN_WIDTH) for own in zip(*by_lengthscale, strict=True)]
        self.size = len(self._terms) + discrepancy

    def _tensor(self, values: Array | Indices | Tensor) -> Tensor:
        return values if isinstance(values, Tensor) else to_device(values, self.device)

    def _moments(self, theta: Array, spread: bool) -> Array:
        values = self._emulator.predict(theta, self._data.rows, self._data.outputs, spread=spread)
        return values.reshape(*values.shape[:2], -1)[..., self._data.present]

    def _summaries(self, means: Array, smooth: Callable[[float], Tensor] | None, seed: int) -> Tensor:
        """Choose the matrix that projects the measured values to a few linear summaries.

        Those have an exact Gaussian likelihood, at a cost that does not grow with the number of values.
        """
        unit = self._tensor(np.sqrt(np.maximum(self._known, (1e-2 * self._spread) ** 2)))
        if len(unit) <= _MOST_EXACT:
            return torch.diag(1 / unit)
        random = self._tensor(np.random.default_rng(seed).standard_normal((len(unit), _MOST_EXACT)))
        directions = [torch.linalg.svd(self._tensor(means - means.mean(axis=0)) / unit, False).Vh[:_SIGNAL].T]
        directions += [_leading(smooth(LENGTHSCALES[3]), random[:, -_SMOOTH:])] if smooth else []
        directions.append(random)
        return torch.linalg.qr(torch.cat(directions, 1)[:, :_MOST_EXACT]).Q.T / unit

    def _projected(self, matrix: Array | Tensor | None, sd: Array) -> Tensor:
        """Compute the covariance of the summaries, from the values' correlations, if any, and standard deviations."""
        scaled = self._projection * self._tensor(sd)
        return ((scaled if matrix is None else scaled @ self._tensor(matrix)) @ scaled.T)[None]

    def _lengthscale(self, scores: Tensor) -> Tensor:
        return (torch.special.ndtr(scores[:, -1]) * len(LENGTHSCALES)).long().clamp_max(len(LENGTHSCALES) - 1)

    def _mean_and_ratios(self, theta: Array) -> tuple[Array, Array]:
        """Predict the mean, and the ratios of the emulator's two variances to their typical sizes.

        Where the values are summarised, the ratios are averaged over a random few hundred.
        """
        probed = self._probed
        mean, *variances = self._moments_of(theta, probed, spread=True)
        ratios = (np.array(variances) + (_JITTER * self._spread[probed]) ** 2) / self._typical[:, None, probed]
        mean = mean if len(probed) == len(self._y) else self._moments(theta, False)[0]
        return mean, ratios if len(self._y) <= _MOST_EXACT else ratios.mean(axis=2, keepdims=True)

    def _mean_of(self, theta: Array, values: Indices) -> Array:
        return np.asarray(self._moments_of(theta, values, spread=False)[0])

    def _moments_of(self, theta: Array, values: Indices, *, spread: bool) -> Array:
        """Predict only some of the measured values."""
        data = self._data
        (rows, row), (columns, column) = (
            np.unique(one, return_inverse=True) for one in np.divmod(data.present[values], len(data.outputs))
        )
        return self._emulator.predict(theta, data.rows[rows], data.outputs[columns], spread=spread)[..., row, column]

    def _summarised(self, theta: Array) -> tuple[Array, Array]:
        """Give the summaries of the emulator's mean, and the ratios of its variances."""
        step = max(_VALUES_AT_ONCE // len(self._y), 1)
        means, ratios = zip(
            *(self._mean_and_ratios(theta[first : first + step]) for first in range(0, len(theta), step)), strict=True
        )
        return np.vstack(means) @ self._host_projection.T, np.concatenate(ratios, axis=1)

    def _covariance(self, ratios: Tensor, scores: Tensor, terms: list[_Term]) -> Tensor:
        picks = self._lengthscale(scores)[:, None] == torch.arange(len(LENGTHSCALES), device=self.device)
        matrices, factors, by_value = [self._fixed], [scores.new_ones(len(scores), 1)], []
        for term, score in zip(terms, scores.T, strict=False):
            if term.follows is None:
                scale = torch.exp(term.width * score)[:, None]
            else:  # the emulator's sds may be off only so far, or they would explain away any mismatch
                scale = torch.exp(term.width * 3 * torch.tanh(score / 3))[:, None] * ratios[term.follows].sqrt()
            if scale.shape[1] > 1:
                by_value.append((term.matrices * scale[:, None], scale[..., None]))
            else:
                matrices.append(term.matrices)
                factors.append(scale**2 * (picks if len(term.matrices) > 1 else 1))
        # One product sums the terms, and picks each point's lengthscale.
        covariance = torch.tensordot(torch.cat(factors, 1), torch.cat(matrices), 1)
        for pair in by_value:
            covariance.addcmul_(*pair)
        covariance.diagonal(dim1=1, dim2=2).mul_(1 + 1e-10)
        return covariance

    def _by_blocks(
        self,
        reduce: Callable[[Tensor, Tensor], Result],
        theta: Array,
        scores: Tensor,
        surrogate: Surrogate | None = None,
        terms: int | None = None,
    ) -> list[Result]:
        """Call `reduce` on the Cholesky factors and the whitened summaries, a block of points at a time."""
        summaries, ratios = (surrogate or self._summarised)(theta)
        residuals, all_ratios = self._tensor(self._host_projection @ self._y - summaries), self._tensor(ratios)

        def of_block(rows: slice) -> Result:
            covariance = self._covariance(all_ratios[:, rows], scores[rows], self._terms[:terms])
            factor, failed = try_cholesky(covariance.mT)  # by columns, which spares a transposition
            white = torch.linalg.solve_triangular(factor, residuals[rows, :, None], upper=False)
            return reduce(factor, white[..., 0].masked_fill(failed[:, None], torch.inf))

        step = max(entries_at_once(self.device, 2**18, copies=8) // self._fixed.numel(), 1)
        blocks = [slice(first, first + step) for first in range(0, len(theta), step)]
        return two_at_a_time(of_block, blocks, worthwhile=scores.is_cpu)

    def __call__(self, theta: Array, scores: Tensor, surrogate: Surrogate | None = None) -> Tensor:
        """Compute the log likelihood. A `surrogate` for the emulator saves most of the work."""

        def log_density(factor: Tensor, white: Tensor) -> Tensor:
            return -0.5 * white.square().sum(1) - factor.diagonal(dim1=1, dim2=2).log().sum(1)

        return torch.cat(self._by_blocks(log_density, theta, scores, surrogate)).nan_to_num(
            -torch.inf, neginf=-torch.inf
        )

    def fit_surrogate(self, theta: Array) -> Surrogate:
        in_cube = self._emulator.design.in_cube
        return Surrogate(theta, *self._mean_and_ratios(theta), self._host_projection, self._mean_of, in_cube)

    def _all(self, theta: Array, scores: Tensor, terms: int | None = None) -> list[Tensor]:
        blocks = self._by_blocks(lambda *both: both, theta, scores, terms=terms)
        return [torch.cat(parts) for parts in zip(*blocks, strict=True)]

    def goodness_of_fit(self, theta: Array, scores: Tensor) -> tuple[float, float]:
        """Compute the posterior predictive p-value, and the misfit that `of_match` takes, from posterior draws."""
        chances = []
        for terms in (None, self._explained):
            white = self._all(theta, scores, terms)[1]
            chances.append(chi2.sf(white.square().sum(1).cpu().numpy(), white.shape[1]))
        excess = ((self._y - self._moments(theta, False)[0]) ** 2 - self._known) / self._spread**2
        misfit = np.sqrt(excess.mean(axis=1).min().clip(min=0)) if chances[1].max() < 1e-3 else 0.0
        return float(chances[0].mean()), float(misfit)

    def conditioned(self, theta: Array, scores: Tensor) -> Conditioned:
        count = len(self._terms) - self._first_discrepancy
        factor, white = self._all(theta, scores)
        size = factor.shape[1] if count else 0  # without a discrepancy, the measurements speak only through theta
        identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
        return Conditioned(
            theta,
            _USUAL_SHARE * self._patterns[:count],
            torch.exp(_UNKNOWN_WIDTH * scores[:, self._first_discrepancy : self._first_discrepancy + count])
            .cpu()
            .numpy(),
            np.array(LENGTHSCALES)[self._lengthscale(scores).cpu().numpy()],
            self._places,
            self._output,
            self._host_projection[:size],
            torch.linalg.solve_triangular(factor, identity, upper=False)[:, :size, :size].cpu().numpy(),
            white[:, :size].cpu().numpy(),
        )


def _leading(matrix: Tensor, start: Tensor) -> Tensor:
    """Find about the span of a matrix's leading eigenvectors, by subspace iteration."""
    for _ in range(_POWER_STEPS):
        start = torch.linalg.qr(matrix @ start).Q
    return start


def _patterns(emulator: Emulator, rows: Array, prior: Array) -> tuple[Array, Array]:
    """Compute each output's spread, and the profiles over the outputs that an unknown noise or discrepancy may have."""
    outputs = np.arange(len(emulator.outputs))
    mean = emulator.predict(prior[: max(2**23 // (len(rows) * len(outputs)), 16)], rows, outputs, spread=False)[0]
    spread, size = mean.std(axis=(0, 1)), np.abs(mean).max(axis=(0, 1))
    spread = np.maximum(spread, 1e-9 * np.where(size > 0, size, size.max() or 1.0))
    if emulator.grid is not None:  # a curve may have no spread at its start, and yet be measured with noise
        level = np.full_like(spread, np.median(spread))
        return np.maximum(spread, np.quantile(spread, 0.25)), np.array([spread, level])
    return spread, np.diag(spread) if len(outputs) <= _MOST_SEPARATE <= len(rows) else spread[None]
