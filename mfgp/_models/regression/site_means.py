"""The training data of kernel regression: a mean at each site, and the polynomial terms that the sites determine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfgp._base.arrays import Array, Indices, group_rows, row_error
from mfgp._base.errors import FitWarning, IdentifiabilityWarning, InputError
from mfgp._data.observations import Observations
from mfgp._data.sites import spread_within_rows
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.view import Note

_DEPENDENT = 1e-7  # a term is dependent if the earlier terms leave less than this share of its length


@dataclass(frozen=True)
class SiteMeans:
    """The sites' means in the user's units, sorted by x, so that the order of the rows never matters."""

    x: Array
    y: Array
    trend: Array
    runs: Indices
    squares: Array  # the sum of the squared distances of each site's runs from their mean
    terms: Indices  # (terms, 2): the input and its power, for each term beside the constant

    def __len__(self) -> int:
        return len(self.y)

    @property
    def span(self) -> Array:
        return _span(self.x)


def _span(x: Array) -> Array:
    span = np.ptp(x, axis=0)
    return np.where(span > 0, span, 1.0)


def site_means_of(rows: Observations, options: RegressionOptions, trend_names: list[str]) -> SiteMeans:
    site, first = group_rows(rows.x)
    runs, x = np.bincount(site, rows.runs).astype(np.int64), rows.x[first]
    values = np.column_stack([rows.y, rows.trend])
    shifts = np.zeros((len(x), values.shape[1]))
    np.add.at(shifts, site, rows.runs[:, None] * (values - values[first][site]))
    means = values[first] + shifts / runs[:, None]

    for column, (name, multiplies) in enumerate(zip(trend_names, options.multiplicative, strict=False), start=1):
        with np.errstate(all="ignore"):
            undefined = ~np.isfinite(means[:, 0] / means[:, column])
        if multiplies and undefined.any():
            remedy = "Multiplicative scaling divides by it, so use additive scaling for that column."
            raise row_error("trend", first[undefined].min(), f"is 0 in column {name!r}", remedy)
    terms = _independent_terms(x, options.degree)
    if len(x) < len(terms) + 2:
        raise InputError(
            f"The {len(x)} distinct site(s) are too few for a local polynomial of degree {options.degree}, which needs "
            f"more sites than terms. Add sites{', or lower the degree' if len(terms) else ''}.",
            argument="X",
        )
    squares = np.bincount(site, rows.runs * (rows.y - means[site, 0]) ** 2 + spread_within_rows(rows)[1]).astype(
        np.float64
    )
    return SiteMeans(x, means[:, 0], means[:, 1:], runs, squares, terms)


def _independent_terms(x: Array, degree: int) -> Indices:
    """List the polynomial terms that are linearly independent at the sites, lowest powers first.

    An input with two values, for example, has no square to fit.
    """
    centred = 2 * (x - x.min(axis=0)) / _span(x) - 1
    basis, terms = np.full((len(x), 1), len(x) ** -0.5), []
    for power in range(1, min(degree, len(x)) + 1):
        for index, column in enumerate((centred**power).T):
            rest = column - basis @ (basis.T @ column)
            rest -= basis @ (basis.T @ rest)  # once leaves rounding error along the basis
            if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
                basis = np.column_stack([basis, rest / length])
                terms.append((index, power))
    return np.array(terms, dtype=np.int64).reshape(-1, 2)


def notes_on(design: SiteMeans, options: RegressionOptions, trend_names: list[str]) -> Iterator[Note]:
    columns = list(zip(trend_names, options.scalings, design.trend.T, strict=True))
    for place, (name, scaling, values) in enumerate(columns):
        if scaling == "multiplicative" and values.min() < 0 < values.max():
            yield Note(
                FitWarning.__name__,
                f"The trend column {name!r} changes sign, so y divided by it has a pole. Use additive scaling for it.",
            )
        duplicates = [other for other, how, same in columns[:place] if how == scaling and np.array_equal(same, values)]
        if duplicates:
            yield Note(
                IdentifiabilityWarning.__name__,
                f"The trend column {name!r} equals {duplicates[0]!r} at the sites, so that model counts twice. "
                "Drop one.",
            )
