"""Whether to run a point again. With an exact simulator that would be a run wasted, so the noise must show first."""

from collections.abc import Sequence

import numpy as np

from mfgp._base.arrays import group_rows
from mfgp._models.fitted import FittedKriging
from mfgp.search._ledger import Runs

_LEAST_NOISE = np.log(1e-4)  # its variance, beside the response's
_CHANCE_TIES = 5  # of whole numbers, which noise may leave equal


def _has_noise(fitted: FittedKriging, level: int) -> bool:
    """Whether the learned noise is clearly more than the misfit that a smooth response would leave."""
    for one in fitted.mixture.candidates:
        for place, key in enumerate(one.architecture.keys):
            doubt = 0.0 if one.spread is None else np.linalg.norm(one.spread[place])
            if (key.kind, key.level) == ("noise", level) and one.theta[place] - 1.5 * doubt < _LEAST_NOISE:
                return False
    return True


def seems_noisy(views: Sequence[FittedKriging], level: int) -> bool:
    return any(_has_noise(view, level) and np.ptp(view.sites.y) > 0 for view in views)


def repeats_differ(finished: Runs, level: int) -> bool | None:
    """None if the runs cannot tell yet."""
    runs = finished.part(finished.level == level)
    site, first = group_rows(runs.x)
    if (runs.outputs != runs.outputs[first[site]]).any():
        return True
    repeats = np.delete(runs.outputs, first, axis=0)
    # A noisy output that is mostly 0 ties again and again, so a tie at 0 shows nothing.
    return False if (repeats % 1).all(axis=1).any() or repeats.all(axis=1).sum() >= _CHANCE_TIES else None
