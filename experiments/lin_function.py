"""The test function of Lin, Matta and Shanthikumar (2019), section 4, and its low-fidelity models, on [0, 1].

The functions of one model keep the shape of `x`.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

Array = NDArray[np.float64]

WORKED_DESIGN = (0.6140, 0.4520, 0.2287, 0.8429, 0.7857, 0.5448, 0.0625, 0.9119, 0.3315, 0.1506)  # their Table 1


def high(x: ArrayLike) -> Array:
    """The response: it follows `low_left` below 0.5 and `low_right` above, plus a parabola."""
    x = np.asarray(x, dtype=float)
    left = expit(25 * (0.5 - x))
    return np.asarray(left * np.sin(28 * x) + (1 - left) * np.sin(15 * x) + 10 * (x - 0.5) ** 2 + 4)


def low_left(x: ArrayLike) -> Array:
    return np.sin(28 * np.asarray(x, dtype=float)) + 2


def low_right(x: ArrayLike) -> Array:
    return np.sin(15 * np.asarray(x, dtype=float)) + 2


def low_wrong(x: ArrayLike) -> Array:
    """The misleading model of section 4.3.4."""
    return np.sin(30 * np.asarray(x, dtype=float) + 1) + 3


def low_models(x: ArrayLike) -> Array:
    """The (n, 2) columns `low_left` and `low_right`, for use as `trend`."""
    return np.column_stack([low_left(x), low_right(x)])


TRENDS = {"left": low_left, "right": low_right, "both": low_models, "wrong": low_wrong}


def design(sites: int, seed: int) -> Array:
    """The paper's random Latin hypercube, which on one input is a uniform point in each of `sites` equal intervals."""
    return (np.arange(sites) + np.random.default_rng(seed).random(sites)) / sites
