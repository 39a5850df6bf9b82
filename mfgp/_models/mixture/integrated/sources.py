"""The sources of an integrated model at some points: the predictions of its parent levels, and its formulas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from mfgp._data.categories import with_indicators
from mfgp._data.scaling import Scaling, Standardiser
from mfgp._data.sites import Sites
from mfgp._models.mixture.component import Component, Members
from mfgp._models.mixture.moments import Moments
from mfgp._models.queries import Query
from mfgp._models.spec.model_spec import Mean
from mfgp.kernels._relation_terms import Features

_STEP = 0.04  # of an input's range. A secant this long smooths over the ripples of a prediction.
_MOST_DISPLACED_AXES = 10  # each costs two more predictions, and a few runs cannot tell more shifts apart


class Below(Members, Protocol):
    """The mixture of the levels below."""

    @property
    def joint(self) -> Sequence[Component]: ...


class Predictions(NamedTuple):
    """A parent's predictions at m points, in the user's units."""

    moments: Moments
    around: Tensor  # (3, m, axes): a step before each point along each axis, at it, and a step after


class Parents:
    """The parent levels' predictions. They are the same under every link, so the candidates share them."""

    def __init__(self, below: Below | None, mean: Mean, sites: Sites, scaling: Scaling) -> None:
        """`sites` are those of all the levels, and `scaling` is that of a joint model of them."""
        self.below, self.mean, self.top, self.categories = below, mean, sites.levels - 1, sites.categories
        self.trend_levels = scaling.trend_levels
        self._scaling, widths = scaling, np.maximum(sites.categories or [1] * sites.x.shape[1], 1)
        self._numeric_axes = {
            column: int(axis)
            for column, axis in enumerate(np.cumsum(widths) - 1)
            if not (sites.categories and sites.categories[column])
        }
        self.slope_count = int(widths.sum()) * (0 < len(self._numeric_axes) <= _MOST_DISPLACED_AXES)
        self._known: WeakKeyDictionary[Query, list[Predictions]] = WeakKeyDictionary()

    def at(self, query: Query) -> list[Predictions]:
        """Predict each top-level point at each parent level, and every other point at its own level."""
        if (found := self._known.get(query)) is None:
            found = self._known[query] = [self._predicted(self._lowered(query, one)) for one in self.mean.parents]
        return found

    def _lowered(self, query: Query, parent: int) -> Query:
        on_top, finest = query.level == self.top, self.mean.finer_than
        lowered = replace(query, level=torch.where(on_top, parent, query.level))
        if finest is not None:  # the coarser runs are not extrapolated, since this model stands for their law failing
            coarseness = query.x.new_zeros(len(query)) if query.coarseness is None else query.coarseness
            return replace(lowered, coarseness=coarseness.clamp_min(finest))
        return replace(lowered, less_below=None) if on_top.any() else lowered

    def _predicted(self, query: Query) -> Predictions:
        assert self.below is not None
        # One model gives the slopes. The whole mixture would cost too much, the more so with each level below.
        smooth, scaling = self.below.joint[0], self._scaling
        centre = smooth.mean(query)
        before, after = [centre] * self.slope_count, [centre] * self.slope_count
        for column, axis in self._numeric_axes.items() if self.slope_count else ():
            step, floor = torch.zeros_like(query.x), float(scaling.x_floor[axis])
            local = query.x[:, column].clamp_min(floor) if floor else 1.0
            step[:, column] = _STEP * float(scaling.x_span[axis]) * local
            before[axis], after[axis] = (smooth.mean(replace(query, x=query.x + side * step)) for side in (-1, 1))
        sides = [[centre, *side] for side in (before, [centre] * self.slope_count, after)]
        return Predictions(Moments(self.below, query), torch.stack([torch.stack(one, 1)[:, 1:] for one in sides]))


class Placed(NamedTuple):
    """Points as an integrated model sees them."""

    features: Features
    moments: list[Moments]  # by parent
    stretch: Tensor  # (m, parents): from the error of a parent's prediction to that of its standardised value


class Sources(NamedTuple):
    """The parents and the formulas on the scales of one candidate."""

    parents: Parents
    scaling: Scaling
    of_parents: tuple[Standardiser, ...]

    @property
    def formulas(self) -> list[int]:
        """The places of the trend columns that are sources."""
        return np.flatnonzero(self.scaling.trend_kept).tolist()

    @property
    def standardisers(self) -> list[Standardiser]:
        return [*self.of_parents, *(self.scaling.trends[column] for column in self.formulas)]

    def place(self, query: Query) -> Placed:
        x, found = self.scaling.inputs(with_indicators(query.x, self.parents.categories)), self.parents.at(query)
        pairs, none = list(zip(self.of_parents, found, strict=True)), x[:, :0]
        values = [scale(one.moments.mean) for scale, one in pairs]
        values += [self.scaling.trends[column](query.trend[:, column]) for column in self.formulas]
        stretch = [scale.link.slope(one.moments.mean) / scale.spread for scale, one in pairs]
        # A formula may be known only by its values at the points, so it gets no slopes.
        around = x.new_zeros(3, len(x), len(values), self.parents.slope_count)
        for place, (scale, one) in enumerate(pairs):
            around[:, :, place] = scale(one.around)
        before, centre, after = around
        slope, curvature = (after - before) / (2 * _STEP), (after + before - 2 * centre) / _STEP**2
        features = Features(x, torch.column_stack([none, *values]), slope, curvature, self._coarseness(query))
        return Placed(features, [one.moments for one in found], torch.column_stack([none, *stretch]))

    def _coarseness(self, query: Query) -> Tensor:
        finest_below = self.parents.mean.finer_than
        if finest_below is None or query.coarseness is None:
            return query.x.new_zeros(len(query), int(finest_below is not None))
        return (query.coarseness[:, None] / finest_below).clamp_max(1.0)
