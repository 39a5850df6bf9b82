"""Priors for some common situations, which the usual prior covers only in its tails."""

import numpy as np

from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture, Key
from mfgp._inference.optim.priors import Prior, default_prior

SPARSE = "few inputs matter"
SAME_UNITS = "rho near 1"
# Few sites cannot tell noise from a rough discrepancy, and an optimiser would commit to one of the two.
QUIET = "little noise on top"
ASSUMPTIONS = (SPARSE, SAME_UNITS, QUIET)
_RHO_SD = 0.15  # as a share of 1 in the user's units
_QUIET_CENTRE, _QUIET_SD = -6.0, 0.7  # of the log of the noise's share of the variance


def prior_assuming(assumes: tuple[str, ...], architecture: Architecture, scaling: Scaling) -> Prior:
    prior = default_prior(architecture, SPARSE in assumes, SAME_UNITS not in assumes)
    if not {SAME_UNITS, QUIET} & set(assumes):
        return prior
    centre, precision, rho = prior.centre.copy(), prior.precision.copy(), architecture.rho
    if SAME_UNITS in assumes:
        centre[rho] = scaling.y_spread[:-1] / scaling.y_spread[1:]
        precision[rho, rho] = np.diag((_RHO_SD * centre[rho]) ** -2)
    if QUIET in assumes and Key("noise", architecture.levels - 1) in architecture.keys:
        centre[-1], precision[-1, -1] = _QUIET_CENTRE, _QUIET_SD**-2
    return prior._replace(centre=centre, precision=precision)
