"""What a search hands to its user."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, Indices
from mfgp._data.levels import Label
from mfgp._estimators.kriging import Kriging
from mfgp.search._ledger import Runs


class Choice(NamedTuple):
    x: Array
    estimate: float
    interval: tuple[float, float]
    model: Kriging | None


@dataclass(frozen=True, eq=False)
class Run:
    """One run to make: simulate at `x`, and at `level` if the search has costs. Tell its result under `id`."""

    id: int
    x: Any
    level: Label | None


@dataclass(frozen=True, eq=False)
class History:
    """The n finished runs, in the order that they were told.

    `spent` is the budget used up to and with each run. `best_mean` is the lowest sample mean at the top level by then,
    and `best_x` its point; both are NaN until a point has its runs.
    """

    id: Indices
    x: Any
    level: Any
    y: Array
    spent: Array
    best_mean: Array
    best_x: Array
    input_names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each run, indexed by id: the inputs, then level, y, spent and best_mean."""
        rest = pd.DataFrame({name: getattr(self, name) for name in ("level", "y", "spent", "best_mean")})
        frame = pd.concat([pd.DataFrame(self.x, columns=list(self.input_names)), rest], axis=1)
        return frame.set_axis(pd.Index(self.id, name="id"))


@dataclass(frozen=True, eq=False)
class Result:
    """The chosen point, and the estimate of the mean response there. `model` is None under GPS and SEGPS."""

    x: Any
    estimate: float
    interval: tuple[float, float]
    history: History
    model: Kriging | None = field(repr=False)


def running_best(runs: Runs, top: int, least_runs: int) -> tuple[Array, Array]:
    """After each run, the lowest mean of `least_runs` or more at one point of the top level, and that point."""
    points, site = np.unique(runs.x, axis=0, return_inverse=True)
    total, count, mean = np.zeros(len(points)), np.zeros(len(points)), np.full(len(points), np.inf)
    best_mean, best_x = np.full(len(runs.y), np.nan), np.full(runs.x.shape, np.nan)
    for row, place in enumerate(site.ravel()):
        if runs.level[row] == top:
            total[place] += runs.y[row]
            count[place] += 1
            if count[place] >= least_runs:
                mean[place] = total[place] / count[place]
        best = mean.argmin()
        if mean[best] < np.inf:
            best_mean[row], best_x[row] = mean[best], points[best]
    return best_mean, best_x
