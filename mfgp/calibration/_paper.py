"""The calibration of Xie et al. (section 4), which models the one-step errors as a second autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp.calibration._autoregression import ARCoefficients, continued, lagged, solve_yule_walker
from mfgp.calibration._coefficients import KrigedCoefficients
from mfgp.calibration._priors import Prior, normalised

_HIGHEST_ORDER = 5


@dataclass(frozen=True)
class Discrepancy:
    """The autoregression of the one-step errors, as in equation (10) of Xie et al."""

    phi: Array
    variance: float

    def futures(
        self, coefficients: ARCoefficients, history: Array, steps: int, generator: np.random.Generator
    ) -> Array:
        """Simulate continuations of `history` with this discrepancy. It extends section 4.2 to any number of steps."""
        constant, alpha, _ = coefficients
        order = alpha.shape[1]
        past = _loadings(coefficients, 0.0) @ _regressors(history[-order - len(self.phi) - 1 :], order, 0.0).T
        noise = generator.normal(0, np.sqrt(self.variance), (len(constant), steps))
        return continued(history, alpha, constant[:, None] + continued(past, self.phi, noise))


def paper_posterior(
    model: KrigedCoefficients,
    real: Sequence[Array],
    prior: Prior,
    count: int,
    discrepancy_order: int | None,
    generator: np.random.Generator,
) -> tuple[Array, Array, Discrepancy]:
    """Draw from the prior, weight the draws, and fit one discrepancy to them all (steps 1 to 3 of section 4.1)."""
    theta, log_density = prior.draw(count, generator)
    coefficients = model.draw(theta, generator)
    order, centre = coefficients.alpha.shape[1], float(real[0].mean())
    # A draw's errors are regressors @ loadings, so all their sums come without a draws-by-time matrix.
    regressors, loadings = [_regressors(path, order, centre) for path in real], _loadings(coefficients, centre)
    discrepancy = _pooled(regressors, loadings, normalised(log_density), discrepancy_order)
    lags, filter_ = len(discrepancy.phi), np.append(1, -discrepancy.phi)
    filtered = [np.column_stack([lagged(column, lags) @ filter_ for column in one.T]) for one in regressors]
    _, triangle = np.linalg.qr(np.concatenate(filtered))
    squares = np.sum((loadings @ triangle.T) ** 2, axis=1)
    return theta, normalised(log_density - squares / (2 * discrepancy.variance)), discrepancy


def _regressors(path: Array, order: int, centre: float) -> Array:
    rows = lagged(path - centre, order)
    return np.column_stack([rows, np.ones(len(rows))])


def _loadings(coefficients: ARCoefficients, centre: float) -> Array:
    constant, alpha, _ = coefficients
    return np.column_stack([np.ones(len(alpha)), -alpha, centre * (1 - alpha.sum(axis=1)) - constant])


def _pooled(regressors: Sequence[Array], loadings: Array, weights: Array, order: int | None) -> Discrepancy:
    """Fit the discrepancy by Yule-Walker, with each series of errors about its own mean, as in the paper's section 3.1.

    BIC counts each real error once, since every draw sees the same real data.
    """
    shortest, total = min(map(len, regressors)), sum(map(len, regressors))
    if order is not None and order >= shortest:
        raise InputError(
            f"discrepancy_order is {order}, but a real path gives only {shortest} one-step errors. Lower it.",
            argument="discrepancy_order",
        )
    orders = range(min(_HIGHEST_ORDER, shortest // 4) + 1) if order is None else [order]
    moment, centred = loadings.T * weights @ loadings, [one - one.mean(axis=0) for one in regressors]
    sums = [
        sum(np.sum(moment * (one[lag:].T @ one[: len(one) - lag])) for one in centred) for lag in range(orders[-1] + 1)
    ]
    fits = [solve_yule_walker(np.array(sums[: lags + 1]) / total) for lags in orders]
    candidates = [Discrepancy(phi, max(float(variance), np.finfo(float).tiny)) for phi, variance in fits]
    return min(candidates, key=lambda one: total * np.log(one.variance) + len(one.phi) * np.log(total))
