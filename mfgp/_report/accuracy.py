"""Assess a model's errors and the coverage of its intervals from its leave-one-out predictions."""

from typing import Any

import numpy as np
from scipy import stats

from mfgp._base.arrays import group_rows
from mfgp._base.words import counted, number
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.view import HeldOut
from mfgp._report.words import with_level
from mfgp.diagnostics._response import Response

PROBABILITY = 0.95
_FEW_SITES = 20  # with fewer, even intervals that hold 85% of the time often miss none
_SIGNIFICANCE = 0.05  # one-sided
_WIDE = 0.5  # the root mean square of the standardized errors, where 1 is ideal


def accuracy(response: Response, held: HeldOut) -> dict[str, Any]:
    sites, count = response.sites, len(held.y)
    top = sites.level == response.top
    spread, noise = float(held.y.std()), float(np.sqrt(sites.whole_noise[top].mean()))
    where = with_level(response, response.top)
    if np.ptp(sites.y[top]) == 0:
        text = f"{response.name} is {number(sites.y[top][0], 6)} at every site{where}, so there is little to check."
    else:
        text = (
            f"Predictions of {response.name} missed by about {response.amount(held.rmse)} (root mean square) at "
            f"{counted(count, 'site')}{where}, each left out in turn. "
            f"The values there have a standard deviation of {response.amount(spread)}"
        )
        text += ", so the model did no better than their average." if held.rmse >= spread else "."
        if 0 < noise <= held.rmse:
            text += f" Their own noise would alone cause misses of about {response.amount(noise)}."
        if _shares_points(response):
            text += " Cheaper runs at the same points stayed in."
        if count < _FEW_SITES:
            text += " With so few sites this is a rough guide, and it may flatter the model."
        elif isinstance(response.view, FittedRegression) and None in response.view.options.theta1:
            text += " The fit was tuned to make this figure small, so it may flatter the model."
    return {"text": text, "method": "leave_one_out", "sites": count, "rmse": held.rmse, "spread": spread}


def _shares_points(response: Response) -> bool:
    place, top = group_rows(response.sites.x)[0], response.sites.level == response.top
    return bool(np.isin(place[top], place[~top]).any())


def intervals(held: HeldOut) -> dict[str, Any]:
    count, inside = len(held.y), int(held.inside.sum())
    tally = f"{inside:,} of {counted(count, 'held-out value')} fell inside the {PROBABILITY:.0%} interval"
    if np.ptp(held.y) == 0:
        verdict, text = None, "Cannot tell: the held-out values are all the same."
    elif stats.binom.cdf(inside, count, PROBABILITY) < _SIGNIFICANCE:
        verdict, text = "too_narrow", f"No, they look too narrow: only {tally}. Expect larger errors than they say."
    elif count < _FEW_SITES:
        verdict, text = None, f"Cannot tell: {tally}, but a useful check takes at least {_FEW_SITES} sites."
    elif (size := float(np.sqrt(np.mean(held.standardized**2)))) < _WIDE:
        verdict = "too_wide"
        text = f"They look wider than need be: {tally}, and the errors were {size:.2g} times the size expected."
    else:
        low, high = stats.binomtest(inside, count).proportion_ci()
        verdict = "consistent"
        text = (
            f"No sign that they are too narrow: {tally}. That puts their true coverage between about {low:.0%} and "
            f"{high:.0%}, at points like those in the data."
        )
    return {"text": text, "verdict": verdict, "probability": PROBABILITY, "sites": count, "inside": inside}
