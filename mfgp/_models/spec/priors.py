"""The prior of a model's hyperparameters: the usual one, or one for a common case that it covers only in its tails."""

from typing import NamedTuple

import numpy as np

from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior, default_prior

SPARSE = "few inputs matter"
ASSUMPTIONS = (SPARSE, "rho near 1", "little noise on top")  # the last two only name the models of older files


class Assumptions(NamedTuple):
    """How a model's prior differs from the usual one."""

    names: tuple[str, ...] = ()  # of `ASSUMPTIONS`
    order: float | None = None  # of convergence, if the model takes it as known

    def prior(self, architecture: Architecture) -> Prior:
        usual = default_prior(architecture, SPARSE in self.names)
        if not self.order:
            return usual
        # With the centre there too, the prior's density adds nothing to the order's own odds.
        centre, held = usual.centre.copy(), np.full(len(usual.centre), np.nan)
        centre[architecture.order] = held[architecture.order] = np.log(self.order)
        return usual._replace(centre=centre).pinned(held)
