"""The papers' kind of design."""

from typing import Any

import numpy as np
from scipy.stats import qmc


def random_hypercube(sites: int, bounds: Any, rng: np.random.Generator | int) -> np.ndarray:
    """A uniform point in each slice of each input, paired at random. `mfgp.design.latin_hypercube` pairs them well."""
    low, high = np.transpose(bounds)
    return np.asarray(low + (high - low) * qmc.LatinHypercube(len(low), seed=rng).random(sites))
