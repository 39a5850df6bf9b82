"""Whether a trend earns its place: the statistics of Shen, Hong and Zhang 2018, section 3."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.features import Feature
from mfgp._base.words import figure, table
from mfgp._data.levels import Label
from mfgp._estimators.base import view_of
from mfgp._estimators.kriging import Kriging, require_kriging
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import Points, to_device
from mfgp._inference.memory import minding_memory
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.estimation.levelwise import estimate_levelwise
from mfgp._models.estimation.solving import scaled_up
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture.candidate import Candidate, information_criteria
from mfgp._models.pilot import pilot_of
from mfgp._models.spec.hyperparameters import beta_map


@dataclass(frozen=True, eq=False)
class TrendSignificance:
    """Tests that trend coefficients are zero. The p-values are two-sided and asymptotic.

    A column that the fit left out as redundant has the coefficient 0 and NaN statistics, and joins no test.

    Attributes:
        names: The trend columns. The constants are not tested.
        levels: The level that each enters.
        coefficient: As in `beta_`.
        std_error: The standard error of each coefficient.
        z: Each coefficient over its standard error.
        p: The p-value of each `z`.
        sum_z: The Z of the coefficients' sum (the paper's Theorem 2). Coefficients can cancel in it.
        sum_p: Its p-value.
        wald: The chi-squared statistic for all coefficients being zero. Prefer it with several columns.
        wald_df: Its degrees of freedom.
        wald_p: Its p-value.
        k_squared: 1 - (process variance with the trend) / (that without). Near 1 is good, and below 0 is a failure.
        aic: As in `aic_`. Lower is better.
        bic: As in `bic_`.
        aic_without: The AIC of the same kernel and transform, refitted without the trend.
        bic_without: The BIC of that refit.
    """

    names: tuple[str, ...]
    levels: tuple[Label, ...]
    coefficient: Array
    std_error: Array
    z: Array
    p: Array
    sum_z: float
    sum_p: float
    wald: float
    wald_df: int
    wald_p: float
    k_squared: float
    aic: float
    bic: float
    aic_without: float
    bic_without: float

    def __str__(self) -> str:
        rows = [("trend", "level", "coefficient", "std error", "Z", "p")]
        columns = (self.names, self.levels, self.coefficient, self.std_error, self.z, self.p)
        for name, level, coefficient, error, z, p in zip(*columns, strict=True):
            rows.append((name, str(level), figure(coefficient), figure(error), figure(z, ".2f"), figure(p, ".2g")))
        return "\n".join(
            [
                table(rows),
                f"Sum of the coefficients: Z {figure(self.sum_z, '.2f')}, p {figure(self.sum_p, '.2g')}",
                f"All together: Wald {figure(self.wald)} on {self.wald_df} df, p {figure(self.wald_p, '.2g')}",
                f"K^2 {figure(self.k_squared, '.3f')}",
                f"AIC {self.aic:.1f} ({self.aic_without:.1f} without the trend), "
                f"BIC {self.bic:.1f} ({self.bic_without:.1f} without)",
            ]
        )


@minding_memory("The test of the trend")
def trend_significance(model: Kriging) -> TrendSignificance:
    """Test whether the trend columns of a fitted model earn their place.

    The statistics follow section 3 of Shen, Hong and Zhang (2018). They describe the best joint candidate, on its
    transformed scale, and cost one refit of it without the trend.

    Args:
        model: A `Kriging` fitted to one column of y, with a trend. It is not changed.

    Returns:
        The tests of the coefficients, and the information criteria with the trend and without.

    Raises:
        InputError: If the model is not such a one.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> load = np.linspace(0.1, 0.9, 15)
        >>> queue = load / (1 - load)
        >>> wait = 1.5 * queue + 0.3 * np.sin(9 * load)
        >>> model = mfgp.Kriging.classic().fit(load, wait, noise_var=0.05**2, trend=queue)
        >>> tests = mfgp.diagnostics.trend_significance(model)
        >>> tests.wald_p < 0.01, bool(tests.aic < tests.aic_without)
        (True, True)
    """
    fitted = view_of(require_kriging(model))
    if not fitted.schema.trends:
        raise InputError("This model has no trend columns to test. Fit it with trend=.", argument="trend")
    return significance(fitted)


def significance(fitted: FittedKriging, trendless: Iterable[Candidate] = ()) -> TrendSignificance:
    """`trendless` are candidates fitted to the same data without a trend. One like the best saves the refit."""
    best, schema = fitted.best_joint, fitted.schema
    coefficient, covariance = _coefficients(fitted)
    kept = best.scaling.trend_kept
    error = np.where(kept, np.sqrt(np.diag(covariance)), np.nan)
    z = coefficient / error
    sum_z = wald = math.nan
    if kept.any():
        sum_z = float(coefficient.sum() / np.sqrt(covariance.sum()))
        # On the correlations, since the columns' units may differ by many orders.
        correlation = (covariance / np.outer(error, error))[np.ix_(kept, kept)]
        wald = float(z[kept] @ np.linalg.solve(correlation, z[kept]))
    without = next((one for one in trendless if _alike(one, best)), None) or _refit_without_trend(fitted)
    variance_without = _process_variance(without, fitted)
    return TrendSignificance(
        tuple(schema.trend_names),
        tuple(schema.levels[level] for level in schema.trend_levels),
        coefficient,
        error,
        z,
        2 * stats.norm.sf(np.abs(z)),
        sum_z,
        float(2 * stats.norm.sf(abs(sum_z))),
        wald,
        int(kept.sum()),
        float(stats.chi2.sf(wald, kept.sum())),
        1 - _process_variance(best, fitted) / variance_without if variance_without else math.nan,
        *information_criteria(best.log_likelihood, best.parameter_count, fitted.sites),
        *information_criteria(without.log_likelihood, without.parameter_count, fitted.sites),
    )


def _coefficients(fitted: FittedKriging) -> tuple[Array, Array]:
    """The trend columns' coefficients and their covariance, in the user's units."""
    best, levels = fitted.best_joint, fitted.schema.trend_levels
    solver = fitted.mixture.joint[0].solver
    matrix, _ = beta_map(best.architecture, best.scaling, best.theta)
    matrix = matrix[np.arange(len(levels)) + levels + 1]  # each level's constant precedes its columns
    return matrix @ best.beta, matrix @ solver.beta_covariance()[0].cpu().numpy() @ matrix.T


def _alike(one: Candidate, other: Candidate) -> bool:
    same_family = type(one.family) is type(other.family)
    same_spec = one.spec._replace(likelihood=None) == other.spec._replace(likelihood=None)
    return same_family and same_spec and np.array_equal(one.scaling.y_spread, other.scaling.y_spread)


def _refit_without_trend(fitted: FittedKriging) -> Candidate:
    best, options = fitted.best_joint, fitted.options
    data = TrainingData(fitted.sites, best.scaling.trend_levels, options, best.family, best.limits, solver=best.solver)
    fit = Fit.of(best.spec, pilot_of(data), replace(best.scaling, trend_kept=np.zeros_like(best.scaling.trend_kept)))
    levelwise = Feature.LEVELWISE in data.features
    return scaled_up(estimate_levelwise(fit) if levelwise else fit.on_all_sites().with_link_on_mean(), data)


def _process_variance(candidate: Candidate, fitted: FittedKriging) -> float:
    """The variance of M_l, summed over the levels that have a trend.

    It is a mean over the sites, because a kernel of the user's own may have any scale and need not be stationary.
    """
    architecture, scaling, sites = candidate.architecture, candidate.scaling, fitted.sites
    own_terms = np.eye(scaling.levels) - np.diag(candidate.theta[architecture.rho], -1)  # M_l = Y_l - rho_l Y_(l-1)
    device = fitted.device
    x = to_device(scaling.inputs(sites.axes)[None], device)
    basis = x.new_zeros(1, len(sites), len(architecture.column_levels))
    points = Points(x, to_device(own_terms[None, sites.level], device), basis, (0,) * scaling.levels)
    with torch.no_grad():
        prior = PriorAtPoints(architecture, to_device(candidate.theta[None], device), points)
        variance = prior.variance()[0].cpu().numpy()
    return float(sum(variance[sites.level == level].mean() for level in np.unique(fitted.schema.trend_levels)))
