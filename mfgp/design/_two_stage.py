"""The two-stage procedure of the SK-i paper: pilot runs, a fit, the allocation, and a second fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from mfgp._base.arrays import Array, as_column, require_finite
from mfgp._base.checks import count_of, require_choice
from mfgp._base.errors import InputError
from mfgp._data.region import Region, box_of, distinct_rows, read_points
from mfgp._data.schema import Schema
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._estimators.many import fit_quietly
from mfgp._models.spec.options import KrigingOptions
from mfgp.design._allocate import METHODS, allocate
from mfgp.design._plan import Plan


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoStage:
    """The runs and the final model of `two_stage`.

    Attributes:
        model: The model, fitted to all the runs.
        plan: The allocation of the second stage.
        X: The inputs of each simulation run, in the order made; a frame if they have names.
        y: The result of each run.
    """

    model: Kriging
    plan: Plan
    X: Any
    y: Array


def two_stage(
    simulate: Callable[[Array], float],
    X: Any,
    budget: int,
    *,
    pilot: int = 10,
    real: tuple[Any, Any] | None = None,
    model: Kriging | None = None,
    method: str = "optimal",
) -> TwoStage:
    """Make pilot runs at each site, fit, spend the rest of the budget as `allocate` says, and fit again.

    This is the procedure of the SK-i paper. If it is interrupted or anything raises once the runs have begun, the
    exception's `runs` holds the finished ones as (X, y).

    Args:
        simulate: Takes a (d,) point and returns one noisy run.
        X: The (k, d) sites. One that is repeated counts once.
        budget: The number of runs in both stages together.
        pilot: The runs at each site in the first stage, at least 2.
        real: (X, y) measurements of the real system, as the top level. The levels are then "sim" and "real".
        model: A `Kriging` whose options are copied; by default `Kriging()`.
        method: "optimal", "formula" or "equal", as for `allocate`.

    Returns:
        The final model, the allocation and the runs.

    Raises:
        InputError: If an argument is not valid, `budget` does not cover the pilot runs, those show no noise, or
            `simulate` returns anything but one finite number.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> rng = np.random.default_rng(0)
        >>> def simulate(x):
        ...     return rng.normal(np.sin(6 * x[0]), 0.1 + x[0])
        >>> result = mfgp.design.two_stage(simulate, np.linspace(0, 1, 9), 200, model=mfgp.Kriging.classic())
        >>> len(result.y), int(result.plan.made.sum())
        (200, 90)
    """
    fitted = clone(Kriging() if model is None else require_kriging(model))
    KrigingOptions.check(vars(fitted))
    require_choice("method", method, METHODS)
    sites, names, categories = read_points(X, "X")
    schema = Schema(sites.shape[1], names, (), categories=categories)
    table = Region.of(None, box=box_of(sites), names=names, categories=categories).table
    sites = sites[distinct_rows(sites)]
    first = len(sites) * count_of("pilot", pilot, least=2)
    if count_of("budget", budget) < first:
        raise InputError(
            f"budget is {budget:,}, but {pilot} pilot runs at each of {len(sites):,} sites take {first:,}. "
            "Raise it, or use fewer sites or a smaller pilot.",
            argument="budget",
        )
    if not callable(simulate):
        raise InputError("simulate must be a function that takes a point and returns one run.", argument="simulate")
    real_x, real_y = (sites[:0], np.empty(0)) if real is None else _read_real(real, schema)
    points: list[Array] = []
    values: list[float] = []

    def stage(rows: Array) -> dict[str, Any]:
        """Make these runs, and give all so far as the arguments of `fit`."""
        for point in rows:
            values.append(_one_run(simulate, schema.as_given(point[None])[0]))
            points.append(point)
        level = ["sim"] * len(values) + ["real"] * len(real_y)
        levels = {} if real is None else {"level": level, "levels": ["sim", "real"]}
        return {"X": table(np.vstack([*points, real_x])), "y": np.r_[values, real_y], **levels}

    try:
        fit_quietly(fitted, **stage(np.repeat(sites, pilot, axis=0)))  # only the model that is returned may warn
        plan = allocate(fitted, budget, level=fitted.levels_[0], method=method)
        fitted.fit(**stage(schema.read_inputs(plan.rows()["X"]) if plan.runs.any() else sites[:0]))
    except BaseException as error:
        vars(error)["runs"] = table(np.reshape(points, (-1, sites.shape[1]))), np.array(values)
        error.add_note(f"The {len(values):,} finished runs are in this exception's `runs`, as (X, y).")
        raise
    return TwoStage(model=fitted, plan=plan, X=table(np.array(points)), y=np.array(values))


def _one_run(simulate: Callable[[Array], float], point: Array) -> float:
    result: Any = simulate(point)
    value = result.item() if hasattr(result, "item") and math.prod(result.shape) == 1 else result
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(
            f"simulate returned {result!r} at {point.tolist()}. It must return one finite number.", argument="simulate"
        )
    return float(value)


def _read_real(real: Any, schema: Schema) -> tuple[Array, Array]:
    if not isinstance(real, tuple | list) or len(real) != 2:
        raise InputError("real must be a pair (X, y) of measurements.", argument="real")
    x = read_points(real[0], "real", schema)[0]
    y = as_column(real[1], "real", len(x))
    require_finite(y, "real")
    return x, y
