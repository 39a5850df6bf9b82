"""Fit candidate trends to the same data, and rank them."""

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
    """One candidate trend of a `TrendRanking`, with its scores.

    Attributes:
        name: Its key in `trends`, or "none" for the model without a trend.
        aic: The AIC of the model's `candidate_`. Lower is better.
        bic: The BIC of that candidate.
        k_squared: As in `TrendSignificance`; NaN without a trend.
        wald_p: The p-value of the test that all the coefficients are zero; NaN without a trend.
        loo_rmse: The whole model's leave-one-out RMSE at the top level; NaN where the sites are too few to leave one
            out.
        model: The model, fitted with this trend.
        significance: All the tests of the trend; None without one.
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
    """Candidate trends, best first. Made by `rank_trends`.

    Iterate over it, or index it by name. An unknown name raises `KeyError`.

    Attributes:
        by: The criterion: "aic", "bic" or "loo_rmse".
        entries: The candidates in order. Those whose score is NaN come last.
    """

    by: str
    entries: tuple[RankedTrend, ...]

    @property
    def best(self) -> RankedTrend:
        """The candidate that ranks first."""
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
    """Fit a copy of a model with each trend, and one named "none" without any, and rank them.

    Args:
        model: A `Kriging` that supplies the options. It need not be fitted, and is not changed.
        X: The inputs, as for `Kriging.fit`.
        y: One column of responses.
        trends: A name for each candidate, with anything that `fit` takes as `trend`.
        by: The criterion: "aic", "bic" or "loo_rmse".
        **data: The other arguments of `fit`, such as `level` and `noise_var`.

    Returns:
        The candidates, best first, each with its fitted model.

    Raises:
        InputError: If an argument is not valid, a trend is named "none", `trend` is among `data`, or `fit` refuses the
            data or a trend.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> load = np.linspace(0.1, 0.9, 15)
        >>> queue = load / (1 - load)
        >>> wait = 1.5 * queue + 0.3 * np.sin(9 * load)
        >>> trends = {"queue": queue, "linear": lambda X: X}
        >>> ranking = mfgp.diagnostics.rank_trends(mfgp.Kriging.classic(), load, wait, trends, noise_var=0.05**2)
        >>> ranking.best.name, len(ranking)
        ('queue', 3)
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
    return RankedTrend(name, model.aic_, model.bic_, tests.k_squared, tests.wald_p, rmse, model, tests)
