"""Measure each input's effect in the output's own units. A share of the variance can hide a large one."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.region import Region
from mfgp.diagnostics._response import Response

_SETTINGS, _STEPS = 32, 7


def effects_of(response: Response, region: Region) -> tuple[Array, Array]:
    """Give the median, over settings of the other inputs, of how far the prediction moves along each input's range.

    The second result is that change as a share of the highest prediction, or NaN if some prediction is not positive.
    """
    settings = region.sample(_SETTINGS, np.random.default_rng(0))
    effects, shares = np.zeros((2, region.inputs))
    for place in response.varying:
        steps = np.linspace(0, 1, max(len(response.categories[place]), _STEPS))
        values = np.unique(region.from_cube(np.tile(steps[:, None], region.inputs))[:, place])
        x = settings.repeat(len(values), axis=0)
        x[:, place] = np.tile(values, len(settings))
        means = response.mean(x, response.top).reshape(len(settings), -1)
        effects[place] = np.median(np.ptp(means, axis=1))
        shares[place] = np.median(np.ptp(means, axis=1) / means.max(axis=1)) if means.min() > 0 else np.nan
    return effects, shares
