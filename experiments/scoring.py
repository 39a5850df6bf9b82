"""Measures and tables for the studies of Shen et al. and Lin et al."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import runner
from mfgp.diagnostics import trend_significance


def errors(predicted: Any, truth: Any) -> dict[str, float]:
    """MAPE is in percent."""
    error = np.asarray(predicted) - truth
    return {"RMSE": float(np.sqrt(np.mean(error**2))), "MAPE": 100 * float(np.mean(np.abs(error / truth)))}


def coverage(posterior: Any, truth: Any, probability: float = 0.95) -> float:
    """The percentage of the true values that are inside the interval."""
    lower, upper = posterior.interval(probability)
    return 100 * float(np.mean((lower <= truth) & (truth <= upper)))


def accuracy(posterior: Any, truth: Any) -> dict[str, float]:
    return errors(posterior.mean, truth) | {"coverage": coverage(posterior, truth)}


def statistics(model: mfgp.Kriging) -> dict[str, float]:
    """The measures of section 3 of Shen et al. With several columns, their Z is that of the coefficients' sum."""
    criteria = {"AIC": float(model.aic_), "BIC": float(model.bic_)}
    if not len(model.trend_names_):
        return criteria
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        test = trend_significance(model)
    each = {f"Z of {name}": float(z) for name, z in zip(test.names, test.z, strict=True)} if len(test.z) > 1 else {}
    return criteria | {"Z": test.sum_z, "p": test.sum_p, "K2": test.k_squared, "Wald": test.wald} | each


def filled(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a comparison whose measure applies to their group."""
    return table[table["n"] > 0]


def beside_one_data_set(
    raw: pd.DataFrame, by: list[str], measures: list[str], paper: Mapping[Any, Iterable[float | None]]
) -> pd.DataFrame:
    """`runner.compare`, with the least and greatest of our values, since the paper's is one draw and not a mean.

    `paper` has a row for each group, which may stop before the last measure. None is a blank cell.
    """
    cells = {
        (*group, measure): value
        for group, row in paper.items()
        for measure, value in zip(measures, row, strict=False)
        if value is not None
    }
    values = raw.melt(by, measures, "measure", "value").groupby([*by, "measure"])["value"]
    return filled(runner.compare(raw, measures, by, cells).assign(least=values.min(), greatest=values.max()))


def contenders(device: str) -> dict[str, mfgp.Kriging]:
    """The papers' kriging, and mfgp's."""
    return {"classic": mfgp.Kriging.classic(device=device), "default": mfgp.Kriging(device=device)}


def curve(posterior: Any) -> Any:
    """Rows for the mean and the two ends of the 95% interval."""
    return np.array([posterior.mean, *posterior.interval(0.95)])


def draw_curves(panel: Any, x: Any, truth: Any, curves: Mapping[str, Any]) -> None:
    if truth is not None:
        panel.plot(x, truth, "k--", label="truth", zorder=3)
    for name, (mean, lower, upper) in curves.items():
        (line,) = panel.plot(x, mean, label=name)
        panel.fill_between(x, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)
