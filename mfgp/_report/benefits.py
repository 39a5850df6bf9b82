"""Test whether the cheap levels and the trends improved the fit. Each test needs a refit, so large fits skip it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mfgp._base.words import listed, number
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.selection import select
from mfgp._models.regression.smoother import Smoother
from mfgp.diagnostics import level_benefit, trend_significance
from mfgp.diagnostics._response import Response

MOST_TOP_ROWS, MOST_ROWS = 400, 1500  # the most sites and gradients to refit, with all candidates and with one
_FEWEST_SITES = 6  # beside one for each trend column
_CLEAR_GAIN = 4  # in AIC


def _too_large(count: int, call: str) -> dict[str, Any]:
    return {"text": f"Not checked: a refit to {count:,} observations is slow. In Python, {call}."}


def levels(response: Response) -> dict[str, Any]:
    if not response.top:
        return {"text": "The model has one level."}
    top = response.sites.take(np.flatnonzero(response.sites.level == response.top))
    if (count := len(top) + top.gradient_count) > MOST_TOP_ROWS:
        return _too_large(count, "call mfgp.diagnostics.level_benefit")
    found = level_benefit(response.model)
    return {"text": found.verdict, "helped": found.helped, "rmse": found.rmse, "rmse_without": found.rmse_alone}


def trends(response: Response) -> dict[str, Any]:
    view, sites, schema = response.view, response.sites, response.schema
    if not schema.trends:
        return {"text": "The model has no trend columns."}
    count, names = len(sites) + sites.gradient_count, listed(schema.trend_names)
    if isinstance(view, FittedRegression):
        too_large = _too_large(count, "compare loo_score_ with that of a fit without them")
        return too_large if count > MOST_ROWS else _regression_trends(view, names)
    if count > MOST_ROWS:
        return _too_large(count, "call mfgp.diagnostics.trend_significance")
    found = trend_significance(response.model)
    gain, informed = found.aic_without - found.aic, int((sites.level >= schema.trends[-1].level).sum())
    scores = f"AIC, where lower is better, is {found.aic:.1f} with {names} and {found.aic_without:.1f} without"
    if not found.wald_df:
        helped, text = False, f"No: the fit left out {names} as redundant."
    elif informed < _FEWEST_SITES + found.wald_df:
        helped, text = None, f"Cannot tell: {informed} sites are too few. {scores}."
    elif gain > _CLEAR_GAIN:
        helped, text = True, f"Yes, the data are clearly better explained: {scores}."
    elif gain <= 0:
        helped, text = False, f"No sign of it: {scores}."
    else:
        helped, text = None, f"Cannot tell: {scores}, and so small a gain may be chance."
    return {"text": text, "helped": helped, "aic": found.aic, "aic_without": found.aic_without, "p": found.wald_p}


def _regression_trends(fitted: FittedRegression, names: str) -> dict[str, Any]:
    design, options = replace(fitted.design, trend=fitted.design.trend[:, :0]), replace(fitted.options, scalings=())
    theta1, theta2, _ = select(Smoother(design, options, fitted.device), options)
    held = fitted.held_out()
    plain = replace(fitted, design=design, options=options, theta1=theta1, theta2=theta2).held_out()
    gain = np.abs(plain.y - plain.mean) - np.abs(held.y - held.mean)
    margin = float(stats.t.ppf(0.95, len(gain) - 1) * gain.std(ddof=1) / len(gain) ** 0.5)
    scores = f"the leave-one-out RMSE is {number(held.rmse)} with {names} and {number(plain.rmse)} without"
    if len(gain) < _FEWEST_SITES + len(fitted.options.scalings):
        helped, text = None, f"Cannot tell: {len(gain)} sites are too few; {scores}."
    elif held.rmse >= plain.rmse:
        helped, text = False, f"No sign of it: {scores}."
    elif held.rmse < 0.95 * plain.rmse and gain.mean() > margin:
        helped, text = True, f"Yes: {scores}."
    else:
        helped, text = None, f"Cannot tell: {scores}, and that gain may be chance."
    return {"text": text, "helped": helped, "rmse": held.rmse, "rmse_without": plain.rmse}
