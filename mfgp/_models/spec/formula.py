"""What a good formula changes in a fit: it leaves little for the process, and nothing for a link to mend.

Both matter most beyond the design. A process that is larger than it need be, or a link that the sites cannot judge,
bends the formula's coefficient, and extrapolation multiplies that error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mfgp._base.columns import COARSENESS
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior

_CHANCE = 0.01  # that noise alone passes for a lack of fit
_GOOD = 0.1  # the most of the variance that a good formula leaves
_FEWEST_SPARE = 3  # sites beyond the coefficients, to judge a link by
_UNSEEN = 0.05  # of what is left, for a process that the noise hides
_LEAST_SHARE = 1e-6


class _Regression(NamedTuple):
    """A least-squares fit of a level's sites on its own trend columns."""

    share: float = 1.0  # of the variance that is left
    spare: int = 0
    within_noise: bool = False


def _regress(sites: Sites, scaling: Scaling, level: int) -> _Regression:
    here, link = sites.level == level, scaling.transform
    columns = [place for place, (own, name) in enumerate(scaling.columns) if own == level and name != COARSENESS]
    y, spare = sites.y[here], int(here.sum()) - len(columns)
    if len(columns) == 1 or spare < 1 or not np.ptp(y) or not link.suits(y):
        return _Regression()
    basis, z = scaling.basis(sites.trend, below=sites.below)[here][:, columns], link.forward(y)

    def squares(sd: np.ndarray) -> float:
        design, values = basis / sd[:, None], z / sd
        return float(np.sum((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]) ** 2))

    sd = np.sqrt(sites.noise[here]) * link.slope(y)
    within_noise = bool(sd.all() and not sites.learned[here].any() and chdtrc(spare, squares(sd)) > _CHANCE)
    return _Regression(squares(np.ones(len(z))) / spare / z.var(ddof=1), spare, within_noise)


def stands_as_given(sites: Sites, plain: Scaling) -> bool:
    """Whether a good formula fits without a link, or has too few sites to show that it needs one."""
    fit = _regress(sites, plain, 0)
    return plain.levels == 1 and fit.share < _GOOD and (fit.within_noise or fit.spare < _FEWEST_SPARE)


def centred_on_residual(prior: Prior, architecture: Architecture, sites: Sites, scaling: Scaling) -> Prior:
    """Centre a level's variances on what a good formula leaves, unless that is known to be more than noise."""
    shares = np.ones(scaling.levels)
    for level in range(scaling.levels):
        fit = _regress(sites, scaling, level)
        if fit.share < _GOOD and (fit.within_noise or sites.learned[sites.level == level].all()):
            # Of unknown noise, a few spare sites can leave little by chance.
            share = fit.share * _UNSEEN if fit.within_noise else fit.share ** (fit.spare / (fit.spare + 1))
            shares[level] = max(share, _LEAST_SHARE)
    shift = [np.log(shares[key.level]) if key.kind == "variance" else 0.0 for key in architecture.keys]
    return prior._replace(centre=prior.centre + shift)
