"""The simulated paths and the parameter values that they were run at."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices, as_table, column_names, group_rows, require_finite
from mfgp._base.errors import InputError
from mfgp.calibration._parameters import ParameterDesign
from mfgp.calibration._paths import read_paths

Contrasts = Callable[[Array], Array]
_FEWEST_SITES = 3


@dataclass(frozen=True)
class SimulatedPaths(ParameterDesign):
    """The simulated paths, with the distinct parameter values (sites) that they were run at."""

    site: Indices  # of each path
    paths: list[Array]
    order: int

    @classmethod
    def read(cls, theta: Any, paths: Any, order: int) -> "SimulatedPaths":
        table, columns = as_table(theta, "theta"), column_names(theta)
        require_finite(table, "theta", columns)
        series = read_paths(paths, "paths", order)
        if len(table) != len(series) or not table.shape[1]:
            raise InputError(
                f"theta has shape {table.shape}, but there are {len(series)} paths. Give a row of parameters for "
                "each path, and repeat it for replications.",
                argument="theta",
            )
        site, first = group_rows(table)
        simulated = cls(table[first], columns, site, series, order)
        if len(first) < _FEWEST_SITES:
            raise InputError(
                f"theta has {len(first)} distinct rows. Simulate at {_FEWEST_SITES} or more design points.",
                argument="theta",
            )
        if len(constant := np.flatnonzero(simulated.low == simulated.high)):
            raise InputError(
                f"theta has one value of {simulated.names[constant[0]]!r}, so the paths say nothing of it. "
                "Vary it, or leave it out.",
                argument="theta",
            )
        if not any(np.ptp(path) for path in series):
            raise InputError("paths are all constant. An autoregression needs outputs that vary.", argument="paths")
        return simulated

    def contrasts(self, site: Indices) -> Contrasts:
        """Build a function that detrends values, one for each entry of `site`, and keeps their noise variance.

        A replicated value is compared with its site's mean, and a lone one with a plane through its neighbours.
        """
        used, group, count = np.unique(site, return_inverse=True, return_counts=True)
        x, rows = self.in_cube(self.sites[used]), np.arange(len(site))
        to_means = scipy.sparse.csr_array((1 / count[group], (group, rows)))
        smoother = scipy.sparse.diags_array((count > 1).astype(float), format="lil")
        variance = 1 - 1 / count
        nearest = min(2 * x.shape[1] + 2, len(x) - 1)
        tree = KDTree(x)
        for lone in np.flatnonzero(count == 1):
            others = tree.query(x[lone], np.arange(2, nearest + 2))[1]
            weights = np.full(nearest, 1 / nearest)
            if nearest > x.shape[1]:
                centre = x[others].mean(axis=0)
                weights += (x[lone] - centre) @ np.linalg.pinv(x[others] - centre, rcond=1e-6)
            smoother[lone, others] = weights
            variance[lone] = 1 + np.sum(weights**2 / count[others])
        at_sites = smoother.tocsr()

        def residuals(values: Array) -> Array:
            flat = values.reshape(len(site), -1)
            flat = flat - flat.mean(axis=0)
            scaled = (flat - (at_sites @ (to_means @ flat))[group]) / np.sqrt(variance[group, None])
            return np.reshape(scaled, values.shape)

        return residuals
