"""Checks that the parts of a loaded model fit together, so that a bad file fails on opening and not later."""

import math
from typing import Any

import numpy as np

from mfgp._base.errors import ModelFileError
from mfgp._data.categories import MOST_CATEGORIES
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.schema import Schema
from mfgp._models.mixture import Mixture
from mfgp._models.structures import design_of, is_differentiable
from mfgp.kernels._profiles import PROFILES

# Far beyond any fit, so that no saved model is refused, yet a small file cannot ask for endless memory or time.
LIMITS = {"inputs": 100_000, "levels": 1_000, "candidates": 1_000, "sites under the exact solver": 100_000}


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _require_shapes(record: Any, optional: bool = False, **shapes: tuple[int, ...]) -> None:
    """Exactly, because an array of one entry would broadcast without complaint."""
    for name, shape in shapes.items():
        array = getattr(record, name)
        require(optional if array is None else array.shape == shape, f"{name} has the wrong shape")


def _check_optional(record: Any, variance: str) -> None:
    """The columns that sites and observations may lack."""
    size, inputs = record.x.shape
    slopes = {"gradient": (size, inputs), variance: (size, inputs)}
    slopes_and_trend = {**slopes, "trend_slope": (size, inputs, record.trend.shape[1])}
    _require_shapes(record, True, noise_cov=(size, size))
    _require_shapes(record, all(getattr(record, name) is None for name in slopes_and_trend), **slopes_and_trend)
    require(record.gradient is None or not (getattr(record, variance) < 0).any(), "a noise variance is negative")


def _check_scaling(scaling: Scaling, inputs: int, levels: int, columns: int) -> None:
    _require_shapes(scaling, x_centre=(inputs,), x_span=(inputs,), y_centre=(levels,), y_spread=(levels,))
    by_column = (columns,)
    _require_shapes(
        scaling, trend_centre=by_column, trend_spread=by_column, trend_levels=by_column, trend_kept=by_column
    )
    require(len(scaling.trend_transforms) == columns, "the trend columns differ")


def _check_codes(x: Any, counts: Any) -> None:
    require(len(counts) in (0, x.shape[1]), "the numbers of inputs differ")
    for column, count in zip(x.T, counts, strict=False):
        require(count in range(MOST_CATEGORIES + 1), "an input has too many categories")
        require(not count or np.isin(column, range(count)).all(), "a category is unknown")


def _check_limits(mixture: Mixture) -> None:
    candidates, sites = mixture.candidates, mixture.sites
    axes = sum(count or 1 for count in sites.categories) or sites.x.shape[1]
    inputs = max(axes, *(one.architecture.inputs for one in candidates))
    levels = max(one.architecture.levels for one in candidates)
    exact = len(sites) * any(one.condensed is None for one in candidates)
    for (what, most), count in zip(LIMITS.items(), (inputs, levels, len(candidates), exact), strict=True):
        if count > most:
            raise ModelFileError(f"The model file has {count:,} {what}, and may have {most:,}. Fit the model again.")


def check_mixture(mixture: Mixture) -> None:
    _check_limits(mixture)
    sites = mixture.sites
    _check_codes(sites.x, sites.categories)
    size, inputs = sites.axes.shape
    columns = (sites.y, sites.level, sites.noise, sites.learned, sites.runs, sites.run_variance, sites.row)
    require(all(column.shape == (size,) for column in columns), "the sites' columns differ in length")
    require(sites.trend.ndim == 2 and len(sites.trend) == size, "the sites' columns differ in length")
    _check_optional(sites, "gradient_noise")
    require(sites.level[0] == 0 and set(np.diff(sites.level)) <= {0, 1}, "the sites are not sorted by level")
    require((sites.noise >= 0).all(), "a noise variance is negative")
    require(min(mixture.weights) > 0 and math.isclose(sum(mixture.weights), 1), "the weights do not sum to 1")
    for candidate in mixture.candidates:
        form, scaling = candidate.architecture, candidate.scaling
        _check_scaling(scaling, inputs, form.levels, sites.trend.shape[1])
        _require_shapes(candidate, widening=(len(form.keys),))
        require(not sites.gradient_count or all(is_differentiable(t.kernel) for t in form.terms), "a kernel is rough")
        require(form.inputs == inputs == len(scaling.x_span), "the numbers of inputs differ")
        require(form.levels == scaling.levels == sites.level[-1] + 1, "the numbers of levels differ")
        require({term.level for term in form.terms} == set(range(form.levels)), "a level has no kernel")
        require(all(not isinstance(t.kernel, str) or t.kernel in PROFILES for t in form.terms), "a kernel is unknown")
        require(form.column_levels == tuple(level for level, _ in scaling.basis_columns), "the trend columns differ")
        multiplied = {term.column for term in form.terms} - {None}
        require(multiplied <= set(range(len(form.column_levels))), "a process multiplies an unknown column")
        require(not multiplied or (candidate.condensed is None and not sites.gradient_count), "a coefficient varies")
        require(candidate.beta.shape == (len(form.column_levels),), "beta has the wrong size")
        require(candidate.theta.shape == candidate.free.shape == (len(form.keys),), "theta has the wrong size")
        if candidate.condensed is not None:
            anchors, gram = candidate.condensed
            width = len(anchors) + len(candidate.beta) + 1
            require(
                anchors.shape[1:] == (inputs + 1,) and gram.shape == (width, width), "the anchors have the wrong size"
            )
            require(set(anchors[:, -1]) <= set(range(form.levels)), "an anchor's level is unknown")
            require(np.isfinite(anchors).all() and np.isfinite(gram).all(), "a number is not finite")
        spread = candidate.spread
        require(spread is None or (spread.ndim == 2 and len(spread) == len(form.keys)), "spread has the wrong size")
        require(np.isfinite(candidate.widening).all(), "a number is not finite")
        with np.errstate(all="ignore"):
            parts = (*design_of(sites, scaling, form), candidate.theta, candidate.spread, candidate.log_likelihood)
        require(all(part is None or np.isfinite(part).all() for part in parts), "a number is not finite")


def check_schema(schema: Schema, observations: Observations, mixture: Mixture) -> None:
    sites, rows = mixture.sites, len(observations.y)
    require(schema.container in ("array", "pandas", "polars", "tensor"), "the container is unknown")
    require(schema.inputs == sites.x.shape[1] == len(schema.input_labels), "the numbers of inputs differ")
    require(len(schema.levels) == sites.level[-1] + 1, "the numbers of levels differ")
    require(observations.x.shape == (rows, schema.inputs), "the observations have the wrong shape")
    counts = list(map(len, schema.categories))
    require(counts == list(sites.categories) == list(observations.categories), "the categories differ")
    _check_codes(observations.x, counts)
    _require_shapes(observations, y=(rows,), level=(rows,), noise_var=(rows,))
    _require_shapes(observations, True, stream=(rows,))
    _check_optional(observations, "gradient_var")
    require(observations.trend.shape == (rows, len(schema.trend_names)), "the trend columns differ")
    require(sites.trend.shape == (len(sites), len(schema.trend_names)), "the trend columns differ")
