"""The predictions on a grid of settings that the page's script works from, with the precision that they support."""

import base64
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr, ndtri

from mfgp._base.arrays import Array
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture.moments import Moments
from mfgp.diagnostics._difference import difference_of
from mfgp.diagnostics._response import Response

# The normal scores of the stored quantiles. The second from each end bound the 95% range.
SCORES = (-3.0, float(ndtri(0.025)), -1.0, 0.0, 1.0, float(ndtri(0.975)), 3.0)
SHOWN = [0, 3, -4, -2, -1]  # the columns of the mean, of the ends of its range, and of those of one run
_BLOCK, _CHECKED_POINTS, _CHECKED_PAIRS = 4096, 200, 12
_PIVOTS, _MOST_RANK, _MOST_ROOT_VALUES, _NEGLIGIBLE = 256, 96, 500_000, 1e-5
_MOST_DIGITS_LOST = 1  # between the stops. With more, the page keeps to the stops.


def points_of(stops: Sequence[Array]) -> Array:
    """List every combination of the stops, with the last input changing fastest."""
    return reduce(
        lambda x, own: np.column_stack([x.repeat(len(own), axis=0), np.tile(own, len(x))]), stops, np.zeros((1, 0))
    )


def point_of(chosen: Sequence[int], stops: Sequence[Array]) -> int:
    """Find the row of `points_of` that has one chosen stop of each input."""
    return int(reduce(lambda point, pair: point * len(pair[1]) + pair[0], zip(chosen, stops, strict=True), 0))


@torch.no_grad()
def _table(response: Response, x: Array) -> Array:
    """Predict the mean, its sd, its quantiles at `SCORES`, and the ends of the 95% range of one run."""
    query, view = response.query(x, response.top), response.view
    posterior = view.posterior(query)
    mean, extra = posterior.mean, response.interpolation_variance(query, posterior.mean, response.top)

    def quantile(of: Any, score: float) -> Array:
        value = of.quantile(float(ndtr(score)))
        return np.asarray(
            mean + np.sign(score) * np.sqrt((value - mean) ** 2 + score**2 * extra) if score and extra.any() else value
        )

    quantiles = [quantile(posterior, score) for score in SCORES]
    of_run = [quantiles[1], quantiles[-2]]
    if response.top in response.noisy_levels:
        run = view.posterior(query, True)
        of_run = [quantile(run, score) for score in (SCORES[1], SCORES[-2])]
    return np.column_stack([mean, np.sqrt(posterior.variance + extra), *quantiles, *of_run])


@torch.no_grad()
def _roots(response: Response, x: Array, rank: int) -> Array:
    """Give each point a unit vector, whose products are about the correlations of the errors, by Nyström's method."""
    view = response.view
    if not isinstance(view, FittedKriging):
        return x[:, :0]

    def moments(points: Array) -> Moments:
        return Moments(view.mixture, response.query(points, response.top).part(slice(None), view.device))

    def correlation(one: Moments, other: Moments) -> Array:
        scale = torch.outer(one.variance, other.variance).clamp_min(1e-300).sqrt()
        return np.asarray((one.covariance(other) / scale).clamp(-1, 1).cpu().numpy())

    pivots = moments(np.random.default_rng(0).permutation(x)[:_PIVOTS])
    values, vectors = np.linalg.eigh(correlation(pivots, pivots))
    kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[-rank:]
    blocks = np.array_split(x, -(-len(x) // _BLOCK))
    roots = np.vstack(
        [correlation(moments(block), pivots) @ (vectors[:, kept] / np.sqrt(values[kept])) for block in blocks]
    )
    return np.asarray(roots / np.linalg.norm(roots, axis=1, keepdims=True).clip(min=1e-300))


def _encoded(values: Array, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


class Surface:
    """One output on the grid."""

    def __init__(self, response: Response, stops: Sequence[Array], outputs: int) -> None:
        """`outputs` is how many share the page."""
        self.response, self._stops, self._x = response, stops, points_of(stops)
        self.table = np.vstack(
            [_table(response, block) for block in np.array_split(self._x, -(-len(self._x) // _BLOCK))]
        )
        if not np.isfinite(self.table).all():
            raise OverflowError(f"The model gives no finite range for {response.name} at some settings.")
        seen = response.sites.y[response.sites.on_top]
        self.low, high = (float(end(np.r_[seen, self.table[:, 0]])) for end in (np.min, np.max))
        self.span = (high - self.low) or abs(self.low) or 1.0
        self._decimals = math.ceil(-math.log10((seen.std() or self.span) / 300))
        self._roots = _roots(response, self._x, min(_MOST_ROOT_VALUES // (outputs * len(self._x)), _MOST_RANK))
        self._coarser = self._digits_lost_between_stops()

    @property
    def interpolates(self) -> bool:
        return self._coarser <= _MOST_DIGITS_LOST

    def decimals_of(self, values: Any) -> Any:
        """Give the decimals to show: those that suit the output's spread, or up to two more for three digits."""
        significant = 2 - np.floor(np.log10(np.where(values, np.abs(values), 1.0)))
        return significant.clip(self._decimals, self._decimals + 2).astype(np.int64)

    def _digits_lost_between_stops(self) -> int:
        """Measure the error of linear interpolation at random settings."""
        generator, response = np.random.default_rng(0), self.response
        x = self._x[generator.integers(len(self._x), size=_CHECKED_POINTS)]
        varying = [place for place, own in enumerate(self._stops) if len(own) > 1]
        for place in (place for place in varying if not response.categories[place]):
            own = self._stops[place]
            values = np.interp(generator.uniform(0, len(own) - 1, len(x)), np.arange(len(own)), own)
            x[:, place] = values.round() if response.is_whole(place) else values
        table = self.table[:, SHOWN].reshape(*(len(self._stops[place]) for place in varying), -1)
        found = RegularGridInterpolator([self._stops[place] for place in varying], table)(x[:, varying])
        true = _table(response, x)[:, SHOWN]
        return max(math.ceil(math.log10(2 * (np.abs(found - true) * 10.0 ** self.decimals_of(true)).max() + 1e-300)), 0)

    def _slack(self) -> float:
        """Measure how far the page's range of a difference is from `compare`'s, over its half width."""
        generator, shape, errors = np.random.default_rng(0), [len(own) for own in self._stops], [1e-3]
        for turn in range(_CHECKED_PAIRS if self._roots.size else 0):
            first, second = generator.integers(shape, size=(2, len(shape)))
            if turn % 2:  # settings that differ in one input
                second = np.where(
                    np.arange(len(shape)) == generator.choice(np.flatnonzero(np.array(shape) > 1)), second, first
                )
            rows = [point_of(one.tolist(), self._stops) for one in (first, second)]
            gap = difference_of(self.response, self._x[rows], np.array([1.0, -1.0]), self.response.top)
            reach = SCORES[-2] * np.linalg.norm((self.table[rows, 1] * [1, -1]) @ self._roots[rows])
            errors.append(np.abs(gap.mean + np.array([-reach, reach]) - gap.interval()).max() / reach if reach else 0.0)
        return float(np.quantile(errors, 0.9))

    def data(self) -> dict[str, Any]:
        """Give what the script needs, which is only numbers."""
        shares = (self.table - self.low * (np.arange(self.table.shape[1]) != 1)) / self.span
        return {
            "low": self.low,
            "span": self.span,
            "decimals": self._decimals,
            "coarser": min(self._coarser, _MOST_DIGITS_LOST),
            "slack": self._slack(),
            "rank": self._roots.shape[1],
            "values": _encoded(shares.clip(-1e30, 1e30), "<f4"),
            "roots": _encoded((32767 * self._roots).round(), "<i2"),
        }
