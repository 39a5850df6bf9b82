"""Did the cheap levels help? The model against a refit on its top level alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from mfgp._base.errors import InputError
from mfgp._base.words import figure, table
from mfgp._data.observations import take_rows
from mfgp._estimators.base import view_of
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._inference.memory import minding_memory
from mfgp._models.fitted import FittedKriging
from mfgp._models.fitting import fit
from mfgp._models.leave_one_out import LeaveOneOut, TooFewSitesError
from mfgp._models.spec.hyperparameters import Fixed
from mfgp.kernels._terms import Key

# Below this, plus one for each trend column, the hyperparameters have all but memorised the held-out sites.
_FEWEST_SITES = 6
_CONFIDENCE = 0.95  # one-sided
_NEGLIGIBLE_CHANGE = 0.05  # in the RMSE as a share, and in the log score in nats: the two are on one scale


@dataclass(frozen=True)
class LevelBenefit:
    """Top-level leave-one-out scores with and without the cheaper levels; NaN where no site can be left out.

    Attributes:
        helped: True or False, or None where the sites cannot tell.
        verdict: The answer in words.
        sites: The number of distinct top-level sites.
        rmse: With all levels.
        rmse_alone: With the top level alone.
        log_score: The mean log predictive density with all levels. Higher is better.
        log_score_alone: That with the top level alone.
        std_error: Of the difference between the log scores, paired by site.
    """

    helped: bool | None
    verdict: str
    sites: int
    rmse: float = math.nan
    rmse_alone: float = math.nan
    log_score: float = math.nan
    log_score_alone: float = math.nan
    std_error: float = math.nan

    def __str__(self) -> str:
        rows = [
            ("leave-one-out", "RMSE", "log score"),
            ("all levels", figure(self.rmse), figure(self.log_score, ".3f")),
            ("top level alone", figure(self.rmse_alone), figure(self.log_score_alone, ".3f")),
        ]
        return f"{self.verdict}\n{table(rows)}"


@minding_memory("The test of the levels")
def level_benefit(model: Kriging) -> LevelBenefit:
    """Test whether the cheap levels helped, against a refit of the same options on the top level alone.

    The two are compared by leave-one-out at the top level. The refit keeps every trend column. It frees every `fixed`
    value except the noise, because the others describe the discrepancy.

    Args:
        model: A `Kriging` fitted to one column of y, at two levels or more. It is not changed.

    Returns:
        The verdict, and both models' scores.

    Raises:
        InputError: If the model is not such a one.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x, level = np.r_[np.linspace(0, 1, 30), np.linspace(0.02, 0.98, 10)], np.repeat([0, 1], [30, 10])
        >>> y = np.sin(18 * x) + level * x + np.random.default_rng(0).normal(0, 0.05, 40)
        >>> model = mfgp.Kriging(kernel="matern52", transform="none").fit(x, y, level=level, noise_var=0.05**2)
        >>> mfgp.diagnostics.level_benefit(model).helped
        True
    """
    fitted = view_of(require_kriging(model))
    top = len(fitted.schema.levels) - 1
    if not top:
        raise InputError(
            "This model has one level, so there is no cheap level to judge. Fit it with level=.", argument="level"
        )
    count = len(np.unique(fitted.sites.x[fitted.sites.level == top], axis=0))
    try:
        together = fitted.leave_one_out(top)
        alone = _top_level_alone(fitted).leave_one_out(0)
    except TooFewSitesError:
        verdict = f"Cannot tell: {count} top-level site(s) are too few to estimate the trend with one left out."
        return LevelBenefit(None, verdict, count)
    together = replace(together, x=fitted.schema.read_inputs(together.x))  # categories as codes
    error = _paired_error(together, alone)
    helped, verdict = _judge(fitted, together, alone, error, count)
    return LevelBenefit(helped, verdict, count, together.rmse, alone.rmse, together.log_score, alone.log_score, error)


def _top_level_alone(fitted: FittedKriging) -> FittedKriging:
    schema, options = fitted.schema, fitted.chosen_options
    # Every trend column is known at the top level too. Keeping them stops the cheap runs from taking their credit.
    trends = tuple(block._replace(level=0) for block in schema.trends)
    top = np.flatnonzero(fitted.observations.level == len(schema.levels) - 1)
    rows = take_rows(fitted.observations, np.setdiff1d(top, fitted.outliers))
    return fit(
        replace(schema, levels=schema.levels[-1:], trends=trends, functions={}),
        replace(rows, level=0 * rows.level),
        replace(options, kernel=options.kernel.top_alone(), noise_settings=(), fixed=_fixed_noise(fitted)),
    )


def _fixed_noise(fitted: FittedKriging) -> Fixed:
    """The top level's other fixed values describe its discrepancy, which says nothing of the whole response."""
    joint, noise = fitted.best_joint, Key("noise", len(fitted.schema.levels) - 1)
    held = noise in joint.architecture.keys and not joint.free[joint.architecture.keys.index(noise)]
    return {"noise": joint.hyperparameters[-1]["noise"]} if held else None


def _paired_error(together: LeaveOneOut, alone: LeaveOneOut) -> float:
    """Rows that share a site are one piece of evidence, so their deviations are summed first."""
    gain = together.log_density - alone.log_density
    site = np.unique(together.x, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(site, gain - gain.mean())
    return float(np.sqrt(len(totals) * totals.var(ddof=1)) / len(gain))


def _judge(
    fitted: FittedKriging, together: LeaveOneOut, alone: LeaveOneOut, error: float, count: int
) -> tuple[bool | None, str]:
    subject = "the cheap level" + "s" * (len(fitted.schema.levels) > 2)
    errors = f"the leave-one-out RMSE is {together.rmse:.3g}, against {alone.rmse:.3g} for the top level alone"
    fewest = _FEWEST_SITES + int(fitted.best_joint.scaling.trend_kept.sum())
    if count < fewest:
        return None, f"Cannot tell: {count} top-level sites are too few (it takes at least {fewest}); {errors}."
    gain = together.log_score - alone.log_score
    margin = error * float(stats.t.ppf(_CONFIDENCE, count - 1))
    lower = together.rmse < (1 - _NEGLIGIBLE_CHANGE) * alone.rmse
    higher = together.rmse > (1 + _NEGLIGIBLE_CHANGE) * alone.rmse
    # Two searches end at slightly different kernels. A gain that does not come through rho is owed to that.
    unlinked = sum(one.weight for one in fitted.mixture.candidates if one.ignores_level_below)
    if lower and gain - margin > _NEGLIGIBLE_CHANGE and unlinked < 0.5:
        return True, f"Yes, {subject} helped: {errors}.{_nesting_caveat(fitted, together)}"
    if unlinked > _CONFIDENCE:
        return False, f"No, the model all but ignores {subject} (rho is held at 0): {errors}."
    if higher and gain < -margin:
        return False, f"No, {subject} made predictions worse: {errors}."
    if not lower and gain + margin < _NEGLIGIBLE_CHANGE:
        return False, f"No, {subject} brought no gain worth having: {errors}."
    return None, f"Cannot tell: {errors}, but {count} top-level sites are too few to rule out chance."


def _nesting_caveat(fitted: FittedKriging, together: LeaveOneOut) -> str:
    sites = fitted.sites
    cheap = {point.tobytes() for point in sites.x[sites.level < sites.level.max()]}
    if not any(point.tobytes() in cheap for point in together.x):
        return ""
    return " Held-out sites kept their cheap runs, so the gain may be smaller where there is none."
