"""The objects that a search returns to its user."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, Indices
from mfgp._data.levels import Label
from mfgp._estimators.kriging import Kriging


@dataclass(frozen=True, eq=False)
class Run:
    """One run to make, as `Search.ask` hands it out.

    Attributes:
        id: The number under which to tell its result.
        x: The point to simulate: with `objective`, a dict by input name, and otherwise a (d,) array, which holds
            integers if every input is whole.
        level: The label of the level to simulate, or None if the search has no `cost`.
        seed: The seed for the simulator's random numbers. It is the same if the run has to be made again.
    """

    id: int
    x: Any
    level: Label | None
    seed: int = 0


@dataclass(frozen=True, eq=False)
class History:
    """The n finished runs of a search, in the order that they were told.

    Attributes:
        id: Each run's id.
        x: The (n, d) points.
        level: Each run's label in `cost`, or 0 if the search has none.
        y: Each run's result, or its first objective. NaN where it failed.
        spent: The budget used up to and with each run.
        best_mean: After each run, the best sample mean at the top level, whatever the limits. It is optimistically
            biased, and NaN until a point has a result. Under GPS and SEGPS a point needs all its replications.
        best_x: The (n, d) points of `best_mean`, or NaN. Under GPS and SEGPS they are the method's choice.
        input_names: The names of the inputs, which are x0, x1 and so on if none were given.
        seed: Each run's seed, or -1 if it is not known.
        error: Why each run failed, or "" if it did not.
        outputs: With `objective`, a column for every number that the simulator gave, by name.
    """

    id: Indices
    x: Any
    level: Any
    y: Array
    spent: Array
    best_mean: Array
    best_x: Array
    input_names: tuple[str, ...]
    seed: Any = None
    error: Any = None
    outputs: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs>"

    def to_frame(self) -> pd.DataFrame:
        """Put the runs in a data frame.

        Returns:
            A row for each run, indexed by id, with the inputs and then `level`, `y`, `spent` and `best_mean`. With
            `objective`, the outputs stand in place of `y` and `best_mean`, and `seed` follows. If a run failed,
            `error` comes last.
        """
        names = ["level", "spent", "seed"] if self.outputs else ["level", "y", "spent", "best_mean"]
        if np.isnan(self.y).any():
            names.append("error")
        rest = pd.DataFrame({name: getattr(self, name) for name in names})
        inputs = pd.DataFrame(self.x, columns=list(self.input_names)).infer_objects()
        frame = pd.concat([inputs, pd.DataFrame(self.outputs, index=inputs.index), rest], axis=1)
        return frame.set_axis(pd.Index(self.id, name="id"))


@dataclass(frozen=True, eq=False, repr=False)
class Best:
    """The best setting, with its estimates and intervals. `best` returns one, and printing it gives a summary.

    Attributes:
        x: The setting, as a dict by input name, without the conditions that it is averaged over. With several
            objectives, a balanced one from the front.
        estimate: The mean of the first objective there. It is optimistically biased, since a point is chosen partly
            for its lucky runs.
        interval: The ends of the interval for that mean, 95% by default.
        estimates: The mean of each objective and each limited output, by name.
        intervals: The intervals of those means.
        chances: The chance that each limit holds, by the name of its output.
        chance: The chance that they all hold.
        on_edge: The inputs that are at an end of their range. A wider range may hold a better setting.
        by_chance: With limits and one objective, the best setting if the least chance were 0.5, 0.8, 0.9, 0.95 or 0.99,
            as far as any setting has that. It has the columns of `front`.
        feasible: Whether the limits are all likely to hold at once, or have the chance that was asked for. If not, `x`
            is where that is likeliest.
        objectives: The names of the objectives.
        front: The Pareto front, with a row for each setting; just `x` if there is one objective. Its columns are the
            inputs; `NAME`, `NAME_lower` and `NAME_upper` for each output; and `NAME_chance` for each limit.
        text: The answer in words.
    """

    x: Any
    estimate: float
    interval: tuple[float, float]
    estimates: dict[str, float] = field(default_factory=dict, kw_only=True)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    chances: dict[str, float] = field(default_factory=dict, kw_only=True)
    chance: float = field(default=1.0, kw_only=True)
    on_edge: tuple[str, ...] = field(default=(), kw_only=True)
    by_chance: Any = field(default=None, kw_only=True)
    feasible: bool = field(default=True, kw_only=True)
    objectives: tuple[str, ...] = field(default=(), kw_only=True)
    front: Any = field(default=None, kw_only=True)
    text: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"{type(self).__name__}(x={self.x!r}, estimate={self.estimate!r}, interval={self.interval!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Best):
    """The setting that a search chose. It has the attributes of `Best`, and also the runs and the model.

    Without `objective`, `x` is a (d,) array, which holds integers if every input is whole. Under GPS and SEGPS the
    interval is a t interval.

    Attributes:
        history: The runs that the choice was made from.
        model: The kriging model of the successful runs, or None under GPS and SEGPS. Its warnings are in its
            `summary()`, and are not raised.
    """

    history: History
    model: Kriging | None
