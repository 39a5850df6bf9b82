"""The prior of a model's hyperparameters: the usual one, or one for a common case that it covers only in its tails."""

from typing import NamedTuple

import numpy as np

from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior, default_prior
from mfgp.kernels._terms import Key

SPARSE = "few inputs matter"
SAME_UNITS = "rho near 1"
LITTLE_NOISE = "little noise on top"
ASSUMPTIONS = (SPARSE, SAME_UNITS, LITTLE_NOISE)
_RHO_SD = 0.15  # as a share of 1 in the user's units
_LITTLE_NOISE_CENTRE, _LITTLE_NOISE_SD = -6.0, 0.7  # of the log of the noise's share of the variance


class Assumptions(NamedTuple):
    """How a model's prior differs from the usual one."""

    names: tuple[str, ...] = ()  # of `ASSUMPTIONS`
    order: float | None = None  # of convergence, if the model takes it as known

    def adding(self, name: str) -> "Assumptions":
        return self._replace(names=(*self.names, name))

    def prior(self, architecture: Architecture, scaling: Scaling) -> Prior:
        usual = default_prior(architecture, SPARSE in self.names, smooth_discrepancy=SAME_UNITS not in self.names)
        if self in (Assumptions(), Assumptions((SPARSE,))):
            return usual
        centre, precision, held = usual.centre.copy(), usual.precision.copy(), np.full(len(usual.centre), np.nan)
        if SAME_UNITS in self.names:
            rho = architecture.rho
            centre[rho] = scaling.y_spread[:-1] / scaling.y_spread[1:]
            precision[rho, rho] = np.diag((_RHO_SD * centre[rho]) ** -2)
        if LITTLE_NOISE in self.names and Key("noise", architecture.levels - 1) in architecture.keys:
            centre[-1], precision[-1, -1] = _LITTLE_NOISE_CENTRE, _LITTLE_NOISE_SD**-2
        if self.order:  # with the centre there too, the prior's density adds nothing to the order's own odds
            centre[architecture.order] = held[architecture.order] = np.log(self.order)
        return usual._replace(centre=centre, precision=precision).pinned(held)
