"""The lower levels as a model of the top level sees them: a prediction at its sites, with the error of that."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, top_level
from mfgp._models.mixture.component import Members
from mfgp._models.mixture.moments import Moments
from mfgp._models.queries import Query
from mfgp._models.spec.working import Family, first_guess


class LowerLevels:
    def __init__(self, mixture: Members, sites: Sites) -> None:
        """`mixture` is of the lower levels, and `sites` are those of all the levels."""
        self.mixture, self.top, own = mixture, sites.levels - 1, top_level(sites)
        self._moments: WeakKeyDictionary[Query, Moments] = WeakKeyDictionary()  # the candidates ask in turn
        with torch.inference_mode(False), torch.no_grad():
            query = Query.at(replace(own, level=own.level + self.top)).part(slice(None), mixture.device)
            self.at_sites = self.at(query)
            self._covariance: Array = self.at_sites.covariance(self.at_sites).cpu().numpy()
        self.mean: Array = self.at_sites.mean.cpu().numpy()
        np.fill_diagonal(self._covariance, self.at_sites.variance.cpu().numpy())
        self.top_sites = replace(own, below=self.mean)

    def at(self, query: Query) -> Moments:
        """Predict each top-level point one level down, and the other points at their own levels."""
        if (moments := self._moments.get(query)) is None:
            less_below = None if (query.level == self.top).any() else query.less_below
            lowered = replace(query, level=query.level.clamp_max(self.top - 1), less_below=less_below)
            moments = self._moments[query] = Moments(self.mixture, lowered)
        return moments

    def with_carried_error(self, slopes: Array, unexplained: Array | float = 0.0) -> Sites:
        """Give the top level's sites, with the error of the prediction below as a part of their noise.

        That error is multiplied by the top level's `slopes` on the level below. It is all in `noise_cov`, diagonal
        included, since a family of noise sets the rest of the diagonal by itself.
        """
        own = self.top_sites
        carried = self._covariance * np.outer(slopes, slopes) + np.diag(unexplained * np.ones(len(own)))
        return replace(own, noise_cov=carried if own.noise_cov is None else carried + own.noise_cov)

    def with_unit_slope(self, scaling: Scaling, family: Family) -> Sites:
        """Carry the error before any slope is known, at a slope of 1 in the solvers' units."""
        assert scaling.below is not None
        rise = scaling.y_spread[0] / scaling.transform.slope(first_guess(self.top_sites, family))
        return self.with_carried_error(rise * scaling.below.link.slope(self.mean) / scaling.below.spread)
