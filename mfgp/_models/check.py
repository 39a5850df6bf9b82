"""A verdict on a fitted model, from its predictions of sites that it did not see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._base.caller import rows_named
from mfgp._base.errors import InputError
from mfgp._base.words import counted, listed, number
from mfgp._inference.memory import is_card_full
from mfgp._models.queries import Query
from mfgp._models.view import FittedView, HeldOut

FEWEST_SITES = 8
_SIGNIFICANCE = 0.005  # one-sided, for each sign of failure
_LOWEST_COVERAGE, _LARGEST_SCORE, _LARGEST_BIAS = 0.85, 2.0, 0.1
_LOWEST_FIELD_COVERAGE = 0.75
ROUGH, _USELESS = 0.25, 0.9  # the error beyond noise, over the spread beyond noise
_NOISE_ALLOWANCE = 1.2  # a factor on _USELESS, where the error includes noise that cannot be subtracted
_ROUNDING = 1e-6  # an error below this share of the spread is only rounding
_TOO_NARROW, _NO_SKILL = "its intervals are too narrow", "it does no better than the average of the data"
OPENINGS = {
    "good": "The model predicts well.",
    "rough": "The model is a rough guide.",
    "unreliable": "Do not trust this model.",
    "unknown": "Cannot tell how far to trust this model.",
}


@dataclass(frozen=True, kw_only=True)
class Check:
    """How far to trust a model's top level. Made by `check`; print it for the words.

    From 8 sites on, the verdict rests on how well each is predicted from the others. With fewer, that of a default
    `Kriging` rests on `expected_error`, and that of any other model is "unknown". A figure that could not be had
    is NaN.

    Attributes:
        verdict: "good"; "rough", if its own error is over a quarter of the response's spread; "unreliable", if it
            does no better than the average, is biased or has intervals that are too narrow; or "unknown".
        text: The verdict and its evidence in plain words.
        sites: The number of sites held out.
        rmse: The root mean square of their errors, noise included.
        spread: The standard deviation of their values.
        coverage: The share of them inside their 95% intervals.
        bias: Their mean prediction less their mean value.
        wild_rows: The rows that the fit left out as outliers, counted from 0.
        expected_error: The typical error by the model's own estimate, which is the root mean square over the range of
            the runs. It is given where the verdict rests on it, and after `check(error=...)`.
        forecast: After `check(error=...)`, what would reach that error, in words. `text` ends with it.
        more_sites: About how many more top-level sites that takes. It is None if that is over 100.
        where: Their (more_sites, d) inputs, the most useful first.
        runs_agree: Whether the single runs have their shares below the quantiles that `include_noise` gives. It is None
            where fewer than 100 independent runs could be tested.
    """

    verdict: str
    text: str
    sites: int = 0
    rmse: float = math.nan
    spread: float = math.nan
    coverage: float = math.nan
    bias: float = math.nan
    wild_rows: tuple[int, ...] = ()
    expected_error: float = math.nan
    forecast: str = ""
    more_sites: int | None = None
    where: Any = field(default=None, compare=False, repr=False)
    runs_agree: bool | None = None

    @property
    def passed(self) -> bool:
        """Whether the verdict is "good" or "rough"."""
        return self.verdict in ("good", "rough")

    def __str__(self) -> str:
        return self.text


def _faults(held: HeldOut, relative_error: float) -> list[str]:
    """List the ways in which the held-out predictions fail."""
    count, inside, error = len(held.y), int(held.inside.sum()), held.mean - held.y
    if count < FEWEST_SITES or held.rmse <= _ROUNDING * held.y.std():
        return []
    size, faults = float(np.sqrt(np.mean(held.standardized**2))), []
    too_few = inside < _LOWEST_COVERAGE * count and stats.binom.cdf(inside, count, 0.95) < _SIGNIFICANCE
    if too_few or (size > _LARGEST_SCORE and inside < 0.9 * count):
        faults.append(_TOO_NARROW)
    critical_bias = stats.t.isf(_SIGNIFICANCE, count - 1) * error.std(ddof=1) / count**0.5
    if abs(error.mean()) > max(critical_bias, _LARGEST_BIAS * held.y.std()):
        faults.append(f"it predicts too {'high' if error.mean() > 0 else 'low'}")
    if relative_error > _USELESS:
        faults.append(_NO_SKILL)
    return faults


def _verdict(count: int, faults: list[str], accurate: bool, evidence: str) -> tuple[str, str]:
    """Choose the verdict on `count` held-out sites, and put it in words. `evidence` continues "it missed by about"."""
    evidence = f"At {counted(count, 'held-out site')} it missed by about {evidence}"
    if count < FEWEST_SITES:
        return "unknown", f"{OPENINGS['unknown']} {evidence} A verdict takes at least {FEWEST_SITES} sites."
    if faults:
        return "unreliable", f"{OPENINGS['unreliable']} On held-out sites, {listed(faults)}. {evidence}"
    verdict = "good" if accurate else "rough"
    return verdict, f"{OPENINGS[verdict]} {evidence}"


def check_of(view: FittedView, outliers: Sequence[int] = (), held: HeldOut | None = None) -> Check:
    """Validate a model of one response. Pass `held` if the held-out predictions are already known."""
    rows, top, left_out = tuple(map(int, outliers)), len(view.schema.levels) - 1, ""
    if rows:
        left_out = f" It leaves out {counted(len(rows), 'outlier')}: {listed([rows_named(row) for row in rows[:10]])}."
    try:
        held = held or view.held_out(top, 0.95)
        if not np.isfinite([held.mean, held.std]).all():
            raise FloatingPointError("a held-out prediction is not finite")
    except (InputError, ArithmeticError, RuntimeError) as error:
        if is_card_full(error):
            raise
        reason = " ".join(str(error).split()).rstrip(".")
        text = f"{OPENINGS['unknown']} The check could not be made: {reason}.{left_out}"
        return Check(verdict="unknown", text=text, wild_rows=rows)
    count, spread, bias, sites = len(held.y), float(held.y.std()), float((held.mean - held.y).mean()), view.sites
    noise = float(np.nan_to_num(sites.whole_noise[sites.level == top]).mean())
    # Noise sets a floor to the error. Where it is most of the spread, matching the average is no fault.
    relative_error = math.nan
    if spread**2 > 2 * noise:
        relative_error = math.sqrt(max(held.rmse**2 - noise, 0.0) / (spread**2 - noise))
    if sites.learned[sites.level == top].any():
        is_noisy = relative_error > _USELESS and _learned_share(view, top) > _NOISE_ALLOWANCE - 1
        faults, of_noise = _faults(held, relative_error / _NOISE_ALLOWANCE**is_noisy), ", noise included"
    else:
        faults = _faults(held, relative_error)
        of_noise = f", of which noise alone would cause {number(noise**0.5)}" if noise > 0 else ""
    evidence = (
        f"{number(held.rmse)}{of_noise}, where the response has a spread of {number(spread)}. "
        f"Its 95% intervals held {held.inside.mean():.0%} of them, and its bias was {number(bias, 2)}."
    )
    verdict, text = _verdict(count, faults, relative_error < ROUGH or not spread, evidence)
    text += left_out + (" More runs, or a formula as a trend, may help." if faults else "")
    figures: dict[str, Any] = {"rmse": held.rmse, "spread": spread, "coverage": float(held.inside.mean()), "bias": bias}
    return Check(verdict=verdict, text=text, sites=count, wild_rows=rows, **figures)


def _learned_share(view: FittedView, level: int) -> float:
    """Give the share of the variance of a level's values that the model puts down to noise."""
    sites = view.sites.take(np.flatnonzero(view.sites.level == level)[:: 1 + len(view.sites) // 200])
    return float(np.mean(view.run_variance(Query.at(sites))) / max(sites.y.var(), 1e-300))


def field_check(y: Array, mean: Array, coverage: float, noisy: bool) -> Check:
    """Validate a field from (sites, outputs) held-out values. They are dependent, so no significance is tested."""
    count, rmse, spread = len(y), float(np.sqrt(np.mean((y - mean) ** 2))), float(np.sqrt(y.var(axis=0).mean()))
    relative_error, faults = rmse / spread if spread else 0.0, []
    if coverage < _LOWEST_FIELD_COVERAGE and relative_error > _ROUNDING:
        faults.append(_TOO_NARROW)
    if relative_error > _USELESS * (_NOISE_ALLOWANCE if noisy else 1.0):
        faults.append(_NO_SKILL)
    evidence = (
        f"{number(rmse)}, where the outputs have a spread of {number(spread)}. "
        f"Its 95% intervals held {coverage:.0%} of the values."
    )
    verdict, text = _verdict(count, faults, relative_error < ROUGH, evidence)
    figures: dict[str, Any] = {"rmse": rmse, "spread": spread, "coverage": coverage, "bias": float(np.mean(mean - y))}
    return Check(verdict=verdict, text=text, sites=count, wild_rows=(), **figures)
