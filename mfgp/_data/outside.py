"""Find the points that lie clearly outside a design: beyond an input's range, or off the subspace of the sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.words import counted, listed
from mfgp._data.sites import Sites

_LEAST_MARGIN = 0.1  # as a share of an input's range
_LEAST_DISTANCE = 0.05  # from the sites' subspace, in the unit cube
_WIDE_GAP_CHANCE = 0.01  # the probability that a random design leaves more than the margin at any of its edges
_GAPS = 3  # no design stops short of its edge by many times its widest inner gap, though a tiny one may by more
_LOG_EVIDENCE = 4.0  # the log likelihood ratio above which an input counts as log-uniform
_THIN = 0.75  # the spread along a direction, where independent inputs have 1
_THIN_CHANCE = 4e-3
_SAMPLE = 2000  # this many sites give a design's shape, and all of them give its ranges
_ROUNDING = 1e-6  # the relative tolerance on a constant input, which may have passed through float32
_MOST_NAMED = 5


class _Slab(NamedTuple):
    """Limits on the combinations of inputs that hardly vary among the sites, such as the sum of shares."""

    inputs: Indices
    logged: NDArray[np.bool_]
    weights: Array  # (inputs, combinations)
    lower: Array
    upper: Array
    tied: Indices  # the inputs that take a real part in them

    def excludes(self, x: Array) -> NDArray[np.bool_]:
        along = _on_scale(x[:, self.inputs], self.logged) @ self.weights
        return np.asarray(((along < self.lower) | (along > self.upper)).any(axis=1))


class Extent(NamedTuple):
    """The region that the sites of all levels cover. Build it once with `of`."""

    low: Array  # each input's range
    high: Array
    logged: NDArray[np.bool_]  # the inputs that were designed evenly in their logs
    lower: Array  # the range with its margin
    upper: Array
    slabs: tuple[_Slab, ...]

    @classmethod
    def of(cls, sites: Sites) -> "Extent":
        x = sites.x
        low, high = x.min(axis=0), x.max(axis=0)
        numeric = np.equal(sites.categories or np.zeros(len(low)), 0)
        free = np.flatnonzero(numeric & (high > low))
        size = max(_SAMPLE, 4 * len(free))
        sample = x if len(x) <= size else x[np.random.default_rng(0).integers(len(x), size=size)]
        sample = sample[group_rows(sample)[1]]
        slack = np.where(numeric, _ROUNDING * np.abs(low), np.inf)
        lower, upper, logged = low - slack, high + slack, np.zeros(len(low), dtype=bool)
        margin = _edge_gap(len(sample), len(free))
        gaps = max(_GAPS, 12 * (1 + np.log(2 * max(len(free), 1))) / len(sample))
        for place in free:
            values = np.unique(np.r_[low[place], sample[:, place], high[place]])
            logged[place] = _even_in_logs(values)
            values = np.log(values) if logged[place] else values
            width = values[-1] - values[0]
            reach = max(_LEAST_MARGIN * width, min(margin * width, gaps * np.diff(values).max()))
            ends = np.array([values[0] - reach, values[-1] + reach])
            lower[place], upper[place] = np.exp(ends.clip(max=709)) if logged[place] else ends
        # Shares may look even in their logs and yet sum to 1, so the plain scale is always tried.
        scales = [np.zeros_like(logged), logged][: 1 + int(logged.any())]
        slabs = (_slab(x, sample, free[np.ptp(sample[:, free], axis=0) > 0], scale) for scale in scales)
        return cls(low, high, logged, lower, upper, tuple(slab for slab in slabs if slab is not None))

    def beyond(self, x: Array) -> NDArray[np.bool_]:
        """Mark, in an (m, d) table, where a point is clearly beyond an input's range."""
        return (x < self.lower) | (x > self.upper)

    def off_subspace(self, x: Array) -> NDArray[np.bool_]:
        """Mark each of the m points that breaks a linear relation that the inputs keep at the sites."""
        off = np.zeros(len(x), dtype=bool)
        for slab in self.slabs:
            off |= slab.excludes(x)
        return off

    def relation(self, input_labels: Sequence[str]) -> str:
        """Name the inputs that depend on each other, in a clause for a message. There must be some."""
        names = [repr(input_labels[place]) for place in np.unique(np.concatenate([one.tied for one in self.slabs]))]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
        return f"{listed(names)} do not vary independently at the sites"


def outside(extent: Extent, x: Array) -> NDArray[np.bool_]:
    """Mark each of the (m, d) points that lies clearly outside the design. Categories are codes."""
    return np.asarray(extent.beyond(x).any(axis=1) | extent.off_subspace(x))


def outside_message(
    extent: Extent, x: Array, input_labels: Sequence[str], tally: tuple[int, int] | None = None
) -> str | None:
    """Say how many of the points lie clearly outside the design, and where; None if none does.

    If `x` holds only some of those, `tally` is how many there are, and of how many.
    """
    beyond = extent.beyond(x)
    past = beyond.any(axis=1)
    off = extent.off_subspace(x) & ~past
    if not (count := int(past.sum() + off.sum())):
        return None
    causes, (count, total) = [], tally or (count, len(x))
    if past.any():
        place, value = _worst(extent, x, np.flatnonzero(beyond.any(axis=0)))
        low, high = extent.low[place], extent.high[place]
        digits = next(
            (n for n in range(4, 17) if len({f"{v:.{n}g}" for v in (low, high, value)}) > 1 + (high > low)), 17
        )
        seen = f"run from {low:.{digits}g} to {high:.{digits}g}" if high > low else f"all have {low:.{digits}g}"
        causes.append(f"{input_labels[place]!r} reaches {value:.{digits}g}, but the sites {seen}")
    if off.any():
        causes.append(f"{extent.relation(input_labels)}, and that relation fails at {counted(int(off.sum()), 'point')}")
    return (
        f"{count:,} of {counted(total, 'point')} {'lies' if count == 1 else 'lie'} outside the design: "
        f"{'; '.join(causes)}. Predictions there are extrapolations, and their intervals are likely too narrow."
    )


def _worst(extent: Extent, x: Array, places: Indices) -> tuple[int, float]:
    """Find the input that a point overshoots most, relative to its range, and that point's value."""
    ends = np.array([x.min(axis=0), x.max(axis=0)])[:, places]
    least, most, low, high = _on_scale(
        np.vstack([ends, extent.low[places], extent.high[places]]), extent.logged[places]
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant input has no range
        excess = np.array([low - least, most - high]) / (high - low)
    side, column = np.unravel_index(np.nanargmax(excess), excess.shape)
    return int(places[column]), float(ends[side, column])


def _on_scale(x: Array, logged: NDArray[np.bool_]) -> Array:
    if logged.any():
        x = x.copy()
        x[:, logged] = np.log(x[:, logged].clip(min=1e-300))
    return x


def _edge_gap(count: int, inputs: int) -> float:
    """Compute the margin, as a share of the range, that a random design is unlikely to leave empty at any edge.

    The gap at an edge of `count` uniform points exceeds g times their range with probability (1 + g)^(1 - count).
    """
    return float((2 * max(inputs, 1) / _WIDE_GAP_CHANCE) ** (1 / max(count - 1, 1)) - 1)


def _even_in_logs(values: Array) -> bool:
    """Say whether these sorted values are far likelier to be log-uniform than uniform."""
    if values[0] <= 0 or values[-1] < 2 * values[0]:
        return False
    logs = np.log(values)
    return bool((np.log(np.ptp(values) / np.ptp(logs)) - logs[1:-1]).sum() > _LOG_EVIDENCE)


def _slab(x: Array, sample: Array, inputs: Indices, logged: NDArray[np.bool_]) -> _Slab | None:
    count, width = len(sample), len(inputs)
    if width < 2 or count <= width:  # so few points always lie in a subspace
        return None
    logged = logged[inputs]
    points = _on_scale(sample[:, inputs], logged)
    span = np.ptp(points, axis=0)
    cube = (points - points.mean(axis=0)) / span
    spread = cube.std(axis=0)
    variances, directions = np.linalg.eigh((cube / spread).T @ (cube / spread) / count)
    # A random design has thin directions too: down to the Marchenko-Pastur edge, and below it with few spare points.
    by_chance = (1 - np.sqrt((width - 1) / (count - 1))) * (_THIN_CHANCE / width**2) ** (1 / (count - width))
    directions = directions[:, variances < min(_THIN, by_chance) ** 2]
    if not directions.size:
        return None
    weights = directions / spread[:, None]
    weights /= np.linalg.norm(weights, axis=0) * span[:, None]
    along = _on_scale(x[:, inputs], logged) @ weights
    low, high = along.min(axis=0), along.max(axis=0)
    # The directions were fitted to the sites, so a new point strays further along them.
    margin = max(_LEAST_MARGIN, _edge_gap(count - width + 1, weights.shape[1]))
    reach = np.maximum(margin * (high - low), _LEAST_DISTANCE)
    part = np.linalg.norm(directions, axis=1)
    tied = inputs[part >= min(0.3 * part.max(), np.sort(part)[-2])]
    return _Slab(inputs, logged, weights, low - reach, high + reach, tied)
