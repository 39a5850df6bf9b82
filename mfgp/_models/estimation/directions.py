"""A quick guess of the directions along which a response varies, by polynomial ridge approximation.

It fits y = p(x U) for a polynomial p and a few orthonormal columns U, by Gauss-Newton steps (Hokanson and Constantine
2018). That costs little beside one kriging fit, and gives both a hint that a projection would help and its start.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices

_DEGREES = (7, 4, 3)  # of the polynomial, by the number of directions
_MOST_STEPS, _LEAST_PROGRESS = 25, 0.02
_MOST_SHAKEN, _SHAKE = 30, 0.5
_RIDGE, _DAMPING = 1e-6, 1e-3


class Ridge(NamedTuple):
    directions: Array  # (rank, d), scaled so that each coordinate of the sites has a spread of about 1
    error: float  # by generalised cross-validation, over the spread of y


def ridges(x: Array, y: Array) -> Iterator[Ridge]:
    """Yield the best fit with one direction, and then with each further one."""
    (count, inputs), spread = x.shape, np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    x, y = (x - x.mean(axis=0)) / spread, (y - y.mean()) / (y.std() or 1.0)
    found, residual = np.zeros((inputs, 0)), y
    for rank in range(1, min(inputs, len(_DEGREES)) + 1):
        starts = np.array([np.column_stack([found, new]) for new in _promising(x, residual, rank == 1)])
        found, residual = _refined(x, y, starts, min(inputs - 1, _MOST_SHAKEN) if rank == 1 else 0)
        freedom = count - len(_powers(rank)) - rank * (inputs - rank)
        error = np.sqrt(count * (residual @ residual)) / freedom if freedom > 0 else np.inf
        yield Ridge(found.T / spread, float(error))


def _promising(x: Array, residual: Array, is_first: bool) -> Array:
    """Give the direction of the residuals' slope, and those in which they curve most, up and down.

    Among many inputs those can all miss, so the first direction also gets those of waves in the residuals' ranks.
    """
    gram, directions = x.T @ x + 0.1 * len(x) * np.eye(x.shape[1]), []
    ranks = residual.argsort().argsort() / len(residual)
    for wave in range(1, 2 + min(x.shape[1] // 10, 2) * is_first):
        target = np.cos(wave * np.pi * ranks)
        curved = np.linalg.eigh((x.T * (target - target.mean())) @ x)[1]
        directions += [np.linalg.solve(gram, x.T @ target), curved[:, 0], curved[:, -1]]
    return np.array(directions)


@cache
def _powers(rank: int) -> Indices:
    degree = _DEGREES[rank - 1]
    return np.array([powers for powers in product(range(degree + 1), repeat=rank) if sum(powers) <= degree])


def _refined(x: Array, y: Array, starts: Array, shaken: int) -> tuple[Array, Array]:
    """Improve a (starts, d, rank) batch of directions. Return the best that was seen, with its residuals.

    The first `shaken` steps have a random part that dies away, to get out of poor optima.
    """
    rng = np.random.default_rng(0)
    directions, best, least = starts, (starts[0], y), np.full(len(starts), np.inf)
    for step in range(shaken + _MOST_STEPS):
        directions = np.linalg.qr(directions)[0]
        inside = np.tanh(x @ directions / 3)  # bounded, so that no far site has all the leverage
        basis = _monomials(2 * inside)
        coefficients = _least_squares(basis, y[:, None], _RIDGE)
        residual = y - (basis @ coefficients)[..., 0]
        squares = np.square(residual).sum(axis=1)
        if squares.min() < least.min():
            best = directions[squares.argmin()], residual[squares.argmin()]
        if step > shaken + 1 and (squares > (1 - _LEAST_PROGRESS) * least).all():
            break
        least = np.minimum(least, squares)
        slope_coefficients = (_differentiation(inside.shape[-1]) @ coefficients[:, None])[..., 0]
        by_coordinate = basis @ slope_coefficients.transpose(0, 2, 1) * (2 / 3 * (1 - inside**2))
        jacobian = (x[:, :, None] * by_coordinate[:, :, None]).reshape(len(starts), len(x), -1)
        move = _least_squares(np.concatenate([basis, jacobian], axis=-1), residual[..., None], _DAMPING)
        directions = directions + move[:, basis.shape[-1] :].reshape(directions.shape)
        if step < shaken:
            size = _SHAKE * (1 - step / shaken) * np.sqrt(squares / x.size)
            directions += size[:, None, None] * rng.standard_normal(directions.shape)
    return best


def _monomials(coordinates: Array) -> Array:
    """Evaluate the (starts, n, monomials) basis at (starts, n, rank) coordinates."""
    powers = _powers(coordinates.shape[-1])
    table = np.ones((powers.max() + 1, *coordinates.T.shape))
    for power in range(1, len(table)):
        table[power] = table[power - 1] * coordinates.T
    return np.ascontiguousarray(table[powers, np.arange(powers.shape[1])].prod(axis=1).T)


@cache
def _differentiation(rank: int) -> Array:
    """Give the (rank, monomials, monomials) maps from a polynomial's coefficients to those of its derivatives."""
    powers = _powers(rank)
    lowered = powers - np.eye(rank, dtype=np.int64)[:, None]
    return np.asarray((powers[:, None] == lowered[:, None]).all(axis=-1) * powers.T[:, None], np.float64)


def _least_squares(columns: Array, target: Array, ridge: float) -> Array:
    transposed = columns.transpose(0, 2, 1)
    gram = transposed @ columns
    diagonal = np.einsum("sii->si", gram)  # a view
    diagonal += ridge * diagonal + 1e-12
    return np.asarray(np.linalg.solve(gram, transposed @ target), np.float64)
