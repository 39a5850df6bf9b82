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
    """One run to make, as `Search.ask` hands it out.

    Attributes:
        id: The number under which to tell its result.
        x: The (d,) point to simulate, which holds integers if every input is whole.
        level: The label of the level to simulate, or None if the search has no `cost`.
    """

    id: int
    x: Any
    level: Label | None


@dataclass(frozen=True, eq=False)
class History:
    """The n finished runs of a search, in the order that they were told.

    Attributes:
        id: Each run's id.
        x: The (n, d) points.
        level: Each run's label in `cost`, or 0 if the search has none.
        y: Each run's result.
        spent: The budget used up to and with each run.
        best_mean: After each run, the lowest sample mean at the top level. It is biased low, and NaN until a point
            counts. Under GPS and SEGPS a point counts once it has its replications.
        best_x: The (n, d) points of `best_mean`, or NaN. Under GPS and SEGPS they are the method's choice.
        input_names: The names of the inputs, which are x0, x1 and so on if none were given.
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
        """Put the runs in a data frame.

        Returns:
            A row for each run, indexed by id, with the inputs and then `level`, `y`, `spent` and `best_mean`.
        """
        rest = pd.DataFrame({name: getattr(self, name) for name in ("level", "y", "spent", "best_mean")})
        frame = pd.concat([pd.DataFrame(self.x, columns=list(self.input_names)), rest], axis=1)
        return frame.set_axis(pd.Index(self.id, name="id"))


@dataclass(frozen=True, eq=False)
class Result:
    """The point that a search chose, and its evidence.

    Attributes:
        x: The (d,) chosen point, which holds integers if every input is whole.
        estimate: The estimate of the mean response there. It tends to be low, since a point is chosen partly for its
            lucky runs.
        interval: The ends of the interval for that mean, 95% by default. Under GPS and SEGPS it is a t interval.
        history: The runs that the choice was made from.
        model: The kriging model of those runs, or None under GPS and SEGPS. Its warnings are in its `summary()`, and
            are not raised.
    """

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
