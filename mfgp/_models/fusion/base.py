"""The lower levels as the top level sees them: a prediction at its sites, with the error of that."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, top_level
from mfgp._models.fusion.belief import Belief
from mfgp._models.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.working import Family, first_guess


def lower_sites(sites: Sites) -> Sites:
    return sites.take(np.flatnonzero(sites.level < sites.level[-1]))


class Base:
    def __init__(self, below: Mixture, sites: Sites) -> None:
        """`sites` are those of all the levels."""
        self.below, self.top = below, int(sites.level[-1])
        self._own = own = top_level(sites)
        self._beliefs: WeakKeyDictionary[Query, Belief] = WeakKeyDictionary()  # the candidates ask in turn
        with torch.inference_mode(False), torch.no_grad():
            self.at_sites = self.at(Query.of(own.x, own.level, own.trend).part(slice(None), below.device))
            self.covariance: Array = self.at_sites.covariance(self.at_sites).cpu().numpy()
        self.mean, self.variance = (part.cpu().numpy() for part in (self.at_sites.mean, self.at_sites.variance))
        np.fill_diagonal(self.covariance, self.variance)

    def lowered(self, query: Query) -> Query:
        """Each top-level point one level down, and the others as they are."""
        less_below = None if (query.level == self.top).any() else query.less_below
        return replace(query, level=query.level.clamp_max(self.top - 1), less_below=less_below)

    def at(self, query: Query) -> Belief:
        if (belief := self._beliefs.get(query)) is None:
            belief = self._beliefs[query] = Belief(self.below, self.lowered(query))
        return belief

    def sites(self, slopes: Array | float, unexplained: Array | float = 0.0) -> Sites:
        """The top level's sites alone, with the prediction below as their last trend column.

        The error of that prediction, times the top level's `slopes` on it, is part of their noise. It is all in
        `noise_cov`, diagonal included, since a family of noise sets the rest of the diagonal by itself.
        """
        own, ones = self._own, np.ones(len(self._own))
        carried = self.covariance * np.outer(slopes * ones, slopes * ones) + np.diag(unexplained * ones)
        return replace(
            own,
            level=0 * own.level,
            trend=np.column_stack([own.trend, self.mean]),
            noise_cov=carried if own.noise_cov is None else carried + own.noise_cov,
        )

    def first_sites(self, scaling: Scaling, family: Family) -> Sites:
        """`sites` before any slope is known: with a slope of 1 in the solvers' units."""
        rise = scaling.y_spread[0] / scaling.transform.slope(first_guess(self.sites(0.0), family))
        return self.sites(rise * scaling.trend_transforms[-1].slope(self.mean) / scaling.trend_spread[-1])
