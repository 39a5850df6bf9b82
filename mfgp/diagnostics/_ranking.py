"""Candidate trends, fitted to the same data and put in order."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sklearn.base import clone

from mfgp._base.checks import require_choice
from mfgp._base.errors import InputError
from mfgp._base.words import figure, table
from mfgp._estimators.base import view_of
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._models.leave_one_out import TooFewSitesError
from mfgp.diagnostics._significance import TrendSignificance, significance

_NO_TREND = "none"
_CRITERIA = {"aic": "AIC", "bic": "BIC", "loo_rmse": "leave-one-out RMSE"}


@dataclass(frozen=True, eq=False)
class RankedTrend:
    """One candidate. Without a trend, `k_squared` and `wald_p` are NaN and `significance` is None.

    `loo_rmse` is that of the top level, and NaN where the sites are too few to leave one out.
    """

    name: str
    aic: float
    bic: float
    k_squared: float
    wald_p: float
    loo_rmse: float
    model: Kriging = field(repr=False)
    significance: TrendSignificance | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class TrendRanking:
    """The candidates, best first by the criterion `by`. Iterate over it, or index it by name."""

    by: str
    entries: tuple[RankedTrend, ...]

    @property
    def best(self) -> RankedTrend:
        return self.entries[0]

    def __iter__(self) -> Iterator[RankedTrend]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, name: str) -> RankedTrend:
        for entry in self.entries:
            if entry.name == name:
                return entry
        raise KeyError(f"No trend is named {name!r}. The names are {[entry.name for entry in self.entries]}.")

    def __str__(self) -> str:
        rows = [("trend", "AIC", "BIC", "K^2", "Wald p", "LOO RMSE")]
        for one in self.entries:
            tests = figure(one.k_squared, ".3f"), figure(one.wald_p, ".2g")
            rows.append((one.name, f"{one.aic:.1f}", f"{one.bic:.1f}", *tests, figure(one.loo_rmse)))
        return f"Trends by {_CRITERIA[self.by]}, best first\n{table(rows)}"


def rank_trends(
    model: Kriging, X: Any, y: Any, trends: Mapping[str, Any], *, by: str = "aic", **data: Any
) -> TrendRanking:
    """Fit a copy of `model` with each trend, and one named "none" without any, and rank them.

    Args:
        model: Supplies the options. It need not be fitted, and is left as it is.
        X: As in `Kriging.fit`.
        y: As in `Kriging.fit`.
        trends: A name for each candidate, with anything that `fit` takes as `trend`.
        by: "aic", "bic" or "loo_rmse".
        **data: The other arguments of `fit`, such as `level` and `noise_var`.
    """
    require_kriging(model)
    require_choice("by", by, tuple(_CRITERIA))
    _check_trends(trends)
    if "trend" in data:
        raise InputError("trend cannot be given here. List every candidate in trends.", argument="trend")
    plain = clone(model).fit(X, y, **data)
    entries = [_entry(_NO_TREND, plain, plain)]
    for name, trend in trends.items():
        if name == _NO_TREND:
            continue
        try:
            fitted = clone(model).fit(X, y, trend=trend, **data)
        except InputError as error:  # the same data were accepted without this trend
            raise InputError(f"trends[{name!r}]: {error}", argument="trends", rows=error.rows) from error
        entries.append(_entry(name, fitted, plain))
    entries.sort(key=lambda entry: (math.isnan(getattr(entry, by)), getattr(entry, by)))
    return TrendRanking(by, tuple(entries))


def _check_trends(trends: Any) -> None:
    if not isinstance(trends, Mapping) or not trends or not all(isinstance(name, str) for name in trends):
        raise InputError(
            "trends must be a dict with a text name for each candidate, such as {'fluid': q}.", argument="trends"
        )
    if trends.get(_NO_TREND) is not None:
        raise InputError(
            f"trends uses the name {_NO_TREND!r}, which stands for the model without a trend. Choose another.",
            argument="trends",
        )


def _entry(name: str, model: Kriging, plain: Kriging) -> RankedTrend:
    try:
        rmse = model.loo().rmse
    except TooFewSitesError:
        rmse = math.nan
    if not view_of(model).schema.trends:
        return RankedTrend(name, model.aic_, model.bic_, math.nan, math.nan, rmse, model, None)
    tests = significance(view_of(model), view_of(plain).mixture.candidates)
    return RankedTrend(name, tests.aic, tests.bic, tests.k_squared, tests.wald_p, rmse, model, tests)
