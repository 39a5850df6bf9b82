"""A verdict on a fitted model, from its predictions of sites that it did not see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.words import counted, listed, number
from mfgp._inference.memory import is_card_full
from mfgp._models.view import FittedView, HeldOut

FEWEST_SITES = 8
_SIGNIFICANCE = 0.005  # one-sided, for each sign of failure
_LOWEST_COVERAGE, _LARGEST_SCORE, _LARGEST_BIAS = 0.85, 2.0, 0.1
_LOWEST_FIELD_COVERAGE = 0.75
_ROUGH, _USELESS = 0.25, 0.9  # the error beyond noise, over the spread beyond noise
_OPENINGS = {
    "good": "The model predicts well.",
    "rough": "The model is a rough guide.",
    "unreliable": "Do not trust this model.",
    "unknown": "Cannot tell how far to trust this model.",
}


@dataclass(frozen=True, kw_only=True)
class Check:
    """How well a model predicts held-out sites of its top level. Made by `check`; print it for the words.

    A figure that could not be had is NaN. The model's choices were made with all the sites in view, so with few
    of them the figures flatter it.

    Attributes:
        verdict: "good"; "rough", if its own error is over a quarter of the response's spread; "unreliable", if it
            does no better than the average, is biased or has intervals that are too narrow; or "unknown".
        text: The verdict and its evidence in plain words.
        sites: The number of sites held out.
        rmse: The root mean square of their errors, noise included.
        spread: The standard deviation of their values.
        coverage: The share of them inside their 95% intervals.
        bias: Their mean prediction less their mean value.
        wild_rows: The rows that the fit left out, counted from 0.
    """

    verdict: str
    text: str
    sites: int = 0
    rmse: float = math.nan
    spread: float = math.nan
    coverage: float = math.nan
    bias: float = math.nan
    wild_rows: tuple[int, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the verdict is "good" or "rough"."""
        return self.verdict in ("good", "rough")

    def __str__(self) -> str:
        return self.text


def _faults(held: HeldOut, own_share: float) -> list[str]:
    count, inside, error = len(held.y), int(held.inside.sum()), held.mean - held.y
    if held.rmse <= 1e-6 * held.y.std():  # what is left is rounding
        return []
    size, faults = float(np.sqrt(np.mean(held.standardized**2))), []
    too_few = inside < _LOWEST_COVERAGE * count and stats.binom.cdf(inside, count, 0.95) < _SIGNIFICANCE
    if too_few or (size > _LARGEST_SCORE and inside < 0.9 * count):
        faults.append("its intervals are too narrow")
    chance = stats.t.isf(_SIGNIFICANCE, count - 1) * error.std(ddof=1) / count**0.5
    if abs(error.mean()) > max(chance, _LARGEST_BIAS * held.y.std()):
        faults.append(f"it predicts too {'high' if error.mean() > 0 else 'low'}")
    if own_share > _USELESS:
        faults.append("it does no better than the average of the data")
    return faults


def check_of(view: FittedView, wild: Sequence[int] = (), held: HeldOut | None = None) -> Check:
    """`held` saves holding the sites out again."""
    rows, top = tuple(map(int, wild)), len(view.schema.levels) - 1
    left_out = (
        f" It leaves out {counted(len(rows), 'wild run')}: {listed([f'row {row}' for row in rows[:10]])}." * bool(rows)
    )
    try:
        held = held or view.held_out(top, 0.95)
        if not np.isfinite([held.mean, held.std]).all():
            raise FloatingPointError("a held-out prediction is not finite")
    except (InputError, ArithmeticError, RuntimeError) as error:
        if is_card_full(error):
            raise
        text = (
            f"{_OPENINGS['unknown']} The check could not be made: {' '.join(str(error).split()).rstrip('.')}.{left_out}"
        )
        return Check(verdict="unknown", text=text, wild_rows=rows)
    count, spread, bias, sites = len(held.y), float(held.y.std()), float((held.mean - held.y).mean()), view.sites
    noise = float(np.nan_to_num(sites.whole_noise[sites.level == top]).mean())
    # Noise sets a floor to the error. Where it is most of the spread, matching the average is no fault.
    own_share = math.sqrt(max(held.rmse**2 - noise, 0.0) / (spread**2 - noise)) if spread**2 > 2 * noise else math.nan
    noisy = sites.learned[sites.level == top].any()
    faults = _faults(held, own_share / (1.2 if noisy else 1.0)) if count >= FEWEST_SITES else []
    verdict = (
        "unreliable"
        if faults
        else "unknown"
        if count < FEWEST_SITES
        else "good"
        if own_share < _ROUGH or not spread
        else "rough"
    )
    text = _OPENINGS[verdict] + (f" On held-out sites, {listed(faults)}." if faults else "")
    text += (
        f" At {counted(count, 'held-out site')} it missed by about {number(held.rmse)}"
        + f", of which noise alone would cause {number(noise**0.5)}" * (noise > 0 and not noisy)
        + ", noise included" * bool(noisy)
        + f", where the response has a spread of {number(spread)}. "
        f"Its 95% intervals held {held.inside.mean():.0%} of them, and its bias was {number(bias, 2)}."
    )
    text += f" A verdict takes at least {FEWEST_SITES} sites." * (count < FEWEST_SITES) + left_out
    text += " More runs, or a formula as a trend, may help." * bool(faults)
    figures = {"rmse": held.rmse, "spread": spread, "coverage": float(held.inside.mean()), "bias": bias}
    return Check(verdict=verdict, text=text, sites=count, wild_rows=rows, **figures)


def field_check(y: Array, mean: Array, coverage: float, noisy: bool) -> Check:
    """From (sites, outputs) held-out values. Outputs are not independent, so it makes no test of significance."""
    count, rmse, spread = len(y), float(np.sqrt(np.mean((y - mean) ** 2))), float(np.sqrt(y.var(axis=0).mean()))
    share = rmse / spread if spread else 0.0
    faults = ["its intervals are too narrow"] * (coverage < _LOWEST_FIELD_COVERAGE and share > 1e-6)
    faults += ["it does no better than the average of the data"] * (share > _USELESS * (1.2 if noisy else 1.0))
    verdict = "unknown" if count < FEWEST_SITES else "unreliable" if faults else "good" if share < _ROUGH else "rough"
    text = _OPENINGS[verdict] + (f" On held-out sites, {listed(faults)}." if verdict == "unreliable" else "")
    text += (
        f" At {counted(count, 'held-out site')} it missed by about {number(rmse)}, where the outputs have a spread of "
        f"{number(spread)}. Its 95% intervals held {coverage:.0%} of the values."
    )
    text += f" A verdict takes at least {FEWEST_SITES} sites." * (count < FEWEST_SITES)
    figures = {"rmse": rmse, "spread": spread, "coverage": coverage, "bias": float(np.mean(mean - y))}
    return Check(verdict=verdict, text=text, sites=count, wild_rows=(), **figures)
