"""Weak priors, bounds and starting points for the hyperparameters, in scaled units."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, alike
from mfgp._base.errors import InputError
from mfgp._inference.architecture import Architecture
from mfgp.kernels._autograd import AutogradKernel
from mfgp.kernels._terms import Key, Term

MOST_ADDITIVE_INPUTS, MOST_HYPERPARAMETERS = 1000, 5000


class Prior(NamedTuple):
    """A Gaussian on `theta`, and a box. A hyperparameter whose bounds meet is fixed."""

    centre: Array
    precision: Array
    lower: Array
    upper: Array
    densities: tuple[Callable[[Tensor], Tensor], ...] = ()  # the user's log priors, from (B, P) to (B,), to be added

    def part(self, places: list[int]) -> "Prior":
        """The prior of these entries alone."""
        others = self.centre.clip(self.lower, self.upper)
        densities = tuple(partial(_density_of_part, density, others, places) for density in self.densities)
        precision = self.precision[np.ix_(places, places)]
        return Prior(self.centre[places], precision, self.lower[places], self.upper[places], densities)

    def pinned(self, values: Array) -> "Prior":
        """Fix each entry for which `values` is not NaN."""
        free = np.isnan(values)
        return self._replace(lower=np.where(free, self.lower, values), upper=np.where(free, self.upper, values))


def _density_of_part(density: Callable[[Tensor], Tensor], others: Array, places: list[int], part: Tensor) -> Tensor:
    theta = alike(others, part).repeat(len(part), 1)
    theta[:, places] = part
    return density(theta)


def _density_of_kernel(kernel: AutogradKernel, raw: slice, theta: Tensor) -> Tensor:
    return kernel.log_prior(theta[:, raw])


def _density_of_either(places: list[int], centre: Array, alternative: Array, theta: Tensor) -> Tensor:
    """Added to a raw parameter's Gaussian, it moves that to `alternative` wherever `alternative` is the nearer."""
    own, other = ((theta[:, places] - alike(one, theta)).square() for one in (centre, alternative))
    return (own - torch.minimum(own, other)).sum(1) / (2 * _RAW_SD**2)


class _Marginal(NamedTuple):
    centre: float
    own_sd: float
    shared_sd: float  # of a shift common to all entries of the same name, such as a term's lengthscales
    lower: float
    upper: float


# A stronger bend stretches one end of an input so far that it holds no sites.
_SHARPEST_BEND = 4.0
_STEEPEST = 1e3
_LENGTHSCALES = math.log(1e-3), math.log(1e3)
_RAW_SD, _RAW_REACH = 3.0, 100.0
# How far a GPyTorch kernel's start is from a typical value. Past the first, the search starts from both. Past the
# second, so does the prior lie around both, and the data choose. Past the third, the start is dropped.
_SECOND_START, _SECOND_PRIOR_MODE, _START_IGNORED = 2.5, 2 * _RAW_SD, 1e4


def _raw_starts(kernel: AutogradKernel, beyond: float) -> Array:
    return np.where(kernel.distance_from_typical > beyond, kernel.typical, kernel.initial)


def _moved_to_typical(architecture: Architecture, centre: Array, beyond: float) -> Array:
    moved = centre.copy()
    for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
        if isinstance(term.kernel, AutogradKernel):
            moved[slices.scale] = _raw_starts(term.kernel, beyond)
    return moved


def _marginal(key: Key, term: Term | None, inputs: int, sparse: bool) -> _Marginal:
    if key.kind == "rho":
        return _Marginal(0.7, 1.0, 0.0, -1e3, 1e3)
    if key.kind == "noise":
        return _Marginal(-5.0, 3.0, 0.0, math.log(1e-10), math.log(1e2))
    if key.kind == "order":
        return _Marginal(math.log(1.3), 0.6, 0.0, math.log(0.2), math.log(8.0))
    if key.kind == "bend":
        return _Marginal(0.0, 1.5, 1.0, -_SHARPEST_BEND, _SHARPEST_BEND)
    assert term is not None
    if isinstance(term.kernel, AutogradKernel) and key.kind == "raw":
        start, alternative = (
            float(_raw_starts(term.kernel, beyond)[key.entry]) for beyond in (_START_IGNORED, _SECOND_PRIOR_MODE)
        )
        return _Marginal(
            start, _RAW_SD, 0.0, min(start, alternative) - _RAW_REACH, max(start, alternative) + _RAW_REACH
        )
    if term.has_geometry and key.kind != "variance":
        return _geometry_marginal(key, term, inputs)
    if key.kind == "lengthscale" and term.over:  # the level below is the main thing; an error's shape changes slowly
        along_x, along_last = (0.5, 4.0) if key.role == "remainder" else (2.0, 2.0)
        centre = along_last if key.entry == inputs else along_x * math.sqrt(inputs)
        return _Marginal(math.log(centre), 0.8, 0.7, *_LENGTHSCALES)
    if key.kind == "lengthscale":
        centre, own_sd = (0.6, 0.6) if term.additive else (0.5 * math.sqrt(inputs), 0.8)
        # A discrepancy is mostly smoother than the response, but less is known of how much.
        stretch, shared_sd = (4.0, 1.5) if key.level else (1.0, 0.7)
        if sparse and not term.additive:  # an input that does not matter is then free to go far out
            stretch, own_sd = 1.7 * stretch, 1.3
        return _Marginal(math.log(centre * stretch), own_sd, shared_sd, *_LENGTHSCALES)
    if term.radial and key.kind in term.radial.shape_parameters:
        centre = math.log(term.radial.shape_parameters[key.kind])
        return _Marginal(centre, 1.5, 0.0, centre - math.log(1e3), centre + math.log(1e3))
    bounds = math.log(1e-10), math.log(1e8)
    if term.additive:
        return _Marginal(-math.log(inputs) - sparse, 2.2 if sparse else 1.5, 2.0, *bounds)
    if key.role in ("error", "remainder"):  # the shift of the first moves both
        return _Marginal(*((-8.0, 1.6, 0.0) if term.higher_order else (-4.0, 0.1, 3.5)), math.log(1e-16), bounds[1])
    if term.times is not None:
        return _Marginal(-2.0, 2.0, 0.0, *bounds)
    return _Marginal(-3.0 if key.role == "interaction" else 0.0, 2.0, 0.0, *bounds)


def _geometry_marginal(key: Key, term: Term, inputs: int) -> _Marginal:
    """Give the prior of a hyperparameter of a term that learns directions or a gate."""
    if key.kind == "direction":  # a direction's length is then about 1.5, whatever the number of its entries
        widths = [stop - first for first, stop in term.spans for _ in range(first, stop)]
        return _Marginal(0.0, 1.5 / math.sqrt(widths[key.entry]), 0.0, -_RAW_REACH, _RAW_REACH)
    if key.kind == "boundary":  # its constant, linear and square terms then each vary by about 1 over the inputs
        sd = 1.0 if key.entry == 0 else (3.5 if key.entry <= inputs else 1.5) / math.sqrt(inputs)
        return _Marginal(0.0, sd, 0.0, -_RAW_REACH, _RAW_REACH)
    if key.kind == "steepness":
        return _Marginal(1.5, 1.0, 0.0, math.log(0.1), math.log(_STEEPEST))
    # A projection leaves little to the lengthscales. Those of a regime are short if it is rough, and long at a front.
    stretch, own_sd = (1.0, 0.8) if term.gated else (3.0, 1.3)
    return _Marginal(math.log(stretch * 0.5 * math.sqrt(inputs)), own_sd, 1.4, *_LENGTHSCALES)


def _loading(key: Key, shifted: Key, term: Term | None) -> float:
    """How far a hyperparameter moves with the shift that is common to those named like `shifted`."""
    if (key.kind, key.role, shifted.kind, shifted.role) == ("variance", "remainder", "variance", "error"):
        return 1.0
    if (key.level, key.role) != (shifted.level, shifted.role):
        return 0.0
    # A process's slope goes as sd / lengthscale, and a long lengthscale should not mean a flat process.
    if (key.kind, shifted.kind) == ("variance", "lengthscale"):
        return 0.0 if term and term.has_geometry else 2.0
    return float(key.kind == shifted.kind)


def require_few_hyperparameters(architecture: Architecture) -> None:
    """The prior and the optimiser hold square matrices over them, so time and memory soon run out."""
    inputs, count = architecture.inputs, len(architecture.keys)
    if inputs > MOST_ADDITIVE_INPUTS and any(term.additive for term in architecture.terms):
        raise InputError(
            f"X has {inputs:,} inputs, counting each category, and the kernels 'auto' and 'additive' take at most "
            f"{MOST_ADDITIVE_INPUTS:,}. Check that X has a row for each run, and keep the inputs that matter. One "
            f"kernel, such as kernel='matern52', takes more.",
            argument="X",
        )
    if count > MOST_HYPERPARAMETERS:
        raise InputError(
            f"X has {inputs:,} inputs, counting each category. That makes {count:,} hyperparameters, and a model may "
            f"have {MOST_HYPERPARAMETERS:,}. Check that X has a row for each run, and keep the inputs that matter.",
            argument="X",
        )


@lru_cache(maxsize=256)
def default_prior(architecture: Architecture, sparse: bool = False) -> Prior:
    require_few_hyperparameters(architecture)
    keys = architecture.keys
    terms = {(term.level, term.role): term for term in architecture.terms}
    owned = [(key, terms.get((key.level, key.role))) for key in keys]
    centre, own, shared, lower, upper = np.array([_marginal(*pair, architecture.inputs, sparse) for pair in owned]).T
    shifts = [(key, sd) for key, sd in zip(keys, shared, strict=True) if not key.entry]
    factors = np.array([[sd * _loading(key, shifted, term) for shifted, sd in shifts] for key, term in owned])
    factors[[key.kind == "lengthscale" and key.entry == architecture.inputs for key in keys]] = (
        0.0  # along a named input
    )
    densities: tuple[Callable[[Tensor], Tensor], ...] = tuple(
        partial(_density_of_kernel, term.kernel, slices.scale)
        for term, slices in zip(architecture.terms, architecture.term_slices, strict=True)
        if isinstance(term.kernel, AutogradKernel) and term.kernel.has_priors and term.kernel.size
    )
    alternative = _moved_to_typical(architecture, centre, _SECOND_PRIOR_MODE)
    if places := np.flatnonzero(alternative != centre).tolist():
        densities += (partial(_density_of_either, places, centre[places], alternative[places]),)
    return Prior(centre, np.linalg.inv(np.diag(own**2) + factors @ factors.T), lower, upper, densities)


@lru_cache(maxsize=256)
def starting_points(architecture: Architecture, count: int, seed: int, size: int) -> Array:
    """The prior's centre; the usual alternatives (short lengthscales, a large smooth discrepancy, much noise); draws.

    A GPyTorch kernel with an unusual start gets as many again, around typical values.
    """
    prior = default_prior(architecture)
    kinds = np.array([key.kind for key in architecture.keys])
    lengthscale, noise = kinds == "lengthscale", kinds == "noise"
    draws = np.random.default_rng(seed).standard_normal((count, len(kinds)))
    shifts = np.linalg.solve(np.linalg.cholesky(prior.precision).T, draws.T).T
    shifts *= np.where(lengthscale, 1.0, 0.5)
    short = np.minimum(-1.4, math.log(3 * size ** (-1 / architecture.inputs)) - prior.centre)
    planned = [0.0 * noise, short * lengthscale - 2.0 * noise, 0.3 * lengthscale + 3.5 * noise]
    planned = planned[: 3 if noise.any() else 2]
    if architecture.levels > 1:
        above = np.array([key.level > 0 for key in architecture.keys])
        planned.insert(2, above * (0.7 * lengthscale + 3.0 * (kinds == "variance") + 0.6 * (kinds == "rho")))
    planned = planned[:count]
    shifts[: len(planned)] = planned
    points: Array = prior.centre + shifts
    typical = _moved_to_typical(architecture, prior.centre, _SECOND_START)
    if (typical == prior.centre).all():
        return points
    two_modes = (_moved_to_typical(architecture, prior.centre, _SECOND_PRIOR_MODE) != prior.centre).any()
    # The likelier go first, since callers may take only the first few.
    return np.vstack([typical + shifts, points] if two_modes else [points, typical + shifts])
