"""Estimate an autoregression, and simulate it forwards."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of
from mfgp.calibration._paths import read_series


class ARCoefficients(NamedTuple):
    """The coefficients of `y[t] = constant + alpha[0] y[t-1] + ... + alpha[q-1] y[t-q] + noise`.

    Attributes:
        constant: The constant, for one autoregression or an array of them.
        alpha: The weights of past values. It has the shape of `constant`, and a last axis for the lag.
        variance: The variance of the noise, in the shape of `constant`.
    """

    constant: Array
    alpha: Array
    variance: Array


def yule_walker(path: Any, order: int = 1) -> ARCoefficients:
    """Estimate an autoregression from one path, by the Yule-Walker equations.

    Args:
        path: The values in time order. At least `order + 1` are needed.
        order: The number of lags.

    Returns:
        Coefficients whose `constant` and `variance` are numbers, and whose `alpha` is (order,).

    Raises:
        InputError: If `path` is too short or not one path of finite numbers, or `order` is not a whole number from 1.

    Examples:
        >>> from mfgp.calibration import yule_walker
        >>> yule_walker([1, -1, 1, -1]).alpha.round(2).tolist()
        [-0.75]
    """
    order = count_of("order", order)
    series = read_series(path, "path", order + 1)
    mean = series.mean()
    centred = series - mean if np.ptp(series) else np.zeros(len(series))
    covariances = np.array([centred[lag:] @ centred[: len(series) - lag] for lag in range(order + 1)]) / len(series)
    alpha, variance = solve_yule_walker(covariances)
    return ARCoefficients((1 - alpha.sum()) * mean, alpha, variance)


def solve_yule_walker(covariances: Array) -> tuple[Array, Any]:
    """Solve for the AR coefficients and the noise variance, given the autocovariances at lags 0 to q."""
    if len(covariances) == 1:
        return np.zeros(0), covariances[0]
    alpha = np.linalg.lstsq(toeplitz(covariances[:-1]), covariances[1:], rcond=None)[0]
    return alpha, np.maximum(covariances[0] - alpha @ covariances[1:], 0.0)


def burg(centred: Array, order: int) -> tuple[Array, Array]:
    """Estimate each row's partial autocorrelations and noise variance by Burg's method. NaN separates paths.

    Unlike Yule-Walker it does not pad a path with zeros, which distorts a short, persistent one.
    """
    forward = backward = centred
    partial = np.zeros((len(centred), order))
    for lag in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.nansum(forward**2 + backward**2, axis=1)
        np.divide(2 * np.nansum(forward * backward, axis=1), power, out=partial[:, lag], where=power > 0)
        factor = partial[:, lag, None]
        forward, backward = forward - factor * backward, backward - factor * forward
    return partial, np.nanmean(forward**2 + backward**2, axis=1) / 2


def from_partial(partial: Array) -> Array:
    """Convert partial autocorrelations to AR coefficients by the Durbin-Levinson recursion.

    The process is stationary if all of `partial` is in (-1, 1).
    """
    alpha = partial[..., :0]
    for lag in range(partial.shape[-1]):
        last = partial[..., lag, None]
        alpha = np.concatenate([alpha - last * alpha[..., ::-1], last], axis=-1)
    return alpha


def lagged(path: Array, order: int) -> Array:
    """Build a table with a row of y[t], y[t-1], ..., y[t-order] for each t that has them."""
    return np.lib.stride_tricks.sliding_window_view(path, order + 1)[:, ::-1]


def continued(history: Array, alpha: Array, shocks: Array) -> Array:
    """Simulate (n, steps) further values after `history`, from (n, q) coefficients. `shocks` include the constant."""
    (count, steps), order = shocks.shape, alpha.shape[-1]
    values = np.empty((count, order + steps))
    values[:, :order] = history[..., history.shape[-1] - order :]
    for step in range(steps):
        values[:, order + step] = shocks[:, step] + (alpha[..., ::-1] * values[:, step : step + order]).sum(axis=1)
    return values[:, order:]
