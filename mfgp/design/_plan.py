"""The runs to make, and what they should gain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.words import counted, figure, table
from mfgp._data.levels import Label
from mfgp.design._choices import Domain, Places
from mfgp.design._imse import Imse, runs_made


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """The runs to make, and what they should gain. Made by `allocate` and `suggest`.

    Its arrays have a row for each of k sites, sorted by level and then by x.

    Attributes:
        X: The (k, d) sites; a frame if the model's inputs have names.
        level: Each site's level label.
        runs: The runs still to make at each site.
        made: The runs there that are already in the model.
        exact: Whether a run there has no noise.
        trend: The model's trend columns at `X`, by the label of the level that they enter.
        cost: What `runs` cost in all.
        imse_before: The top level's integrated mean squared error now, in y's units squared; an array if y has several
            columns.
        imse_after: The forecast of that, once the runs are made.
        coarseness: That of each site, if the model was fitted with one.
    """

    X: Any
    level: NDArray[Any]
    runs: Indices
    made: Indices
    exact: NDArray[np.bool_]
    trend: dict[Label, Array]
    cost: float
    imse_before: Any
    imse_after: Any
    coarseness: Array | None = None

    @property
    def total(self) -> Indices:
        """The runs at each site once the plan is carried out."""
        return self.made + self.runs

    def rows(self) -> dict[str, Any]:
        """List a row for each run to make, as the arguments of `Kriging.update` other than `y`.

        Returns:
            `X` and `level`; `trend` and `coarseness` if the model has them; and, if any run is exact, `noise_var`,
            which is 0 for those runs and NaN for the rest.
        """
        site = np.repeat(np.arange(len(self.runs)), self.runs)
        x = self.X.iloc[site].reset_index(drop=True) if isinstance(self.X, pd.DataFrame) else self.X[site]
        rows = {"X": x, "level": self.level[site]}
        if self.trend:
            rows["trend"] = {label: values[site] for label, values in self.trend.items()}
        if self.coarseness is not None:
            rows["coarseness"] = self.coarseness[site]
        if self.exact[site].any():
            rows["noise_var"] = np.where(self.exact[site], 0.0, np.nan)
        return rows

    def to_frame(self) -> pd.DataFrame:
        """List a row for each run to make, as a plan for `mfgp.run`.

        Returns:
            The inputs, `level`, and `coarseness` if the model has one.
        """
        rows = self.rows()
        frame = rows["X"] if isinstance(rows["X"], pd.DataFrame) else pd.DataFrame(rows["X"]).add_prefix("x")
        more = {f"{name}_" if name in frame else name: rows[name] for name in ("level", "coarseness") if name in rows}
        return frame.assign(**more)

    def summary(self) -> str:
        """Describe the plan.

        Returns:
            A table of the sites, and a sentence with the cost and the forecast.
        """
        x = np.asarray(self.X)
        names = list(getattr(self.X, "columns", (f"x{place}" for place in range(x.shape[1]))))
        if self.coarseness is not None:
            x, names = np.column_stack([x, self.coarseness]), [*names, "coarseness"]
        rows = [["level", *names, "made", "runs"]]
        for level, point, made, runs in zip(self.level, x, self.made, self.runs, strict=True):
            cells = (value if isinstance(value, str) else f"{value:.6g}" for value in point)
            rows.append([str(level), *cells, f"{made:,}", f"{runs:,}"])
        return f"{table(rows)}\n{outlook(self)}"

    def __repr__(self) -> str:
        return f"<Plan: {outlook(self)}>"


def outlook(plan: Plan) -> str:
    """Say in a sentence what the plan costs and should gain."""
    before, after = (", ".join(map(figure, np.ravel(imse) ** 0.5)) for imse in (plan.imse_before, plan.imse_after))
    runs, sites = counted(int(plan.runs.sum()), "run"), counted(int(np.count_nonzero(plan.runs)), "site")
    return (
        f"{runs} at {sites}, costing {plan.cost:,.10g}, "
        f"should take the top level's root mean squared error from {before} to {after}."
    )


def plan_of(space: Domain, choices: Places, imse: Imse, runs: Tensor, cost: float, *, idle: bool = False) -> Plan:
    """With `idle`, the choices that get no runs are listed too."""
    schema, counts = space.view.schema, runs.long().cpu().numpy()
    rows = np.lexsort(choices.keys.T[::-1])
    rows = rows if idle else rows[counts[rows] > 0]
    places = choices.take(rows)
    before, after = (part.cpu().numpy() for part in (imse.now, imse.now * (1 - imse.given(runs).reduction)))
    labels = np.array(schema.levels, dtype=object if len(set(map(type, schema.levels))) > 1 else None)
    return Plan(
        X=space.region.table(places.x),
        level=labels[places.level],
        runs=counts[rows],
        made=runs_made(space.view, places),
        exact=(imse.noise == 0).all(0).cpu().numpy()[rows],
        trend={
            schema.levels[one.level]: places.trend[:, np.flatnonzero(schema.trend_levels == one.level)]
            for one in schema.trends
        },
        cost=cost,
        imse_before=before if len(before) > 1 else float(before[0]),
        imse_after=after if len(after) > 1 else float(after[0]),
        coarseness=places.coarseness if schema.refined else None,
    )
