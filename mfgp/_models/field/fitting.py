"""Fit a field under each coding that suits it, and weigh those by how well they predict held-out runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import torch

from mfgp._base.arrays import Array, row_error
from mfgp._base.caller import option
from mfgp._base.errors import FitWarning, TrustWarning
from mfgp._data.boxcox import BoxCox
from mfgp._data.fields import FieldLevel
from mfgp._data.grids import interpolation
from mfgp._data.limits import NO_LIMITS, Limits, plain_limits
from mfgp._data.links import Link, Logit
from mfgp._data.schema import Schema
from mfgp._models.field.codings import Aligned, Coding, Components, Pointwise
from mfgp._models.field.fitted import FieldOptions, FittedField, on_kernel_scale, scaling_of, some_outputs
from mfgp._models.field.level import LevelModel, fit_level
from mfgp._models.field.member import Member
from mfgp._models.view import Note

_LEAST_WEIGHT, _MOST_WIDENING = 0.1, 1.5
_NEGLIGIBLE_ERROR = 1e-3  # over the spread. No other coding is tried below it.
_FEWEST_OUTPUTS, _FEWEST_TO_ALIGN, _MOST_FOR_COMPONENTS = 4, 15, 5_000_000  # the last counts all the runs' values
_LEAST_VARIATION = 0.3  # of an output, over its mean, for a link to matter
_LOG_RANGE = 1e3  # a log is shifted so that it spans no more than this
_KEPT_COMPONENTS, _ALIGNED_REST = 2, 0.5


def fit_field(
    schema: Schema, data: Sequence[FieldLevel], messages: Sequence[str], options: FieldOptions, device: torch.device
) -> FittedField:
    scaling, notes = scaling_of(schema, data), tuple(Note(FitWarning.__name__, text) for text in messages)

    def fitted_under(coding: Coding) -> Member:
        levels: list[LevelModel] = []
        with torch.inference_mode(False):  # the search takes gradients, whatever mode the caller is in
            for one in data:
                x, coded = on_kernel_scale(schema, scaling, one.x, one.trend), coding.encode(one, data[-1].grid)
                bare = LevelModel(coded, x, len(scaling.x_span), levels[-1] if levels else None, device)
                levels.append(fit_level(bare, options.seed, ranked=isinstance(coding, Components)))
        return Member(coding, tuple(levels), widening=_widening(len(data[0].x), len(scaling.x_span)))

    first = fitted_under(Pointwise(_named_link(data, options.transform)))
    fitted = FittedField(schema, scaling, tuple(data), (first,), _limits(data, options), options, notes)
    if options.transform is None and fitted.check.rmse > _NEGLIGIBLE_ERROR * fitted.check.spread:
        members = [first, *map(fitted_under, _other_codings(data))]
        members += [
            _by_state(one, options.seed) for one in members if len(data) > 1 and isinstance(one.coding, Pointwise)
        ]
        fitted = _weighed(fitted, members)
    if fitted.check.verdict != "unreliable":
        return fitted
    return replace(fitted, notes=(Note(TrustWarning.__name__, fitted.check.text), *notes))


def _by_state(member: Member, seed: int) -> Member:
    """Let the gap to the level below depend on the field there, which few runs show better than all the inputs."""
    with torch.inference_mode(False):
        top = fit_level(replace(member.levels[-1], by_state=True), seed)
    return member._replace(levels=(*member.levels[:-1], top))


def _weighed(field: FittedField, members: Sequence[Member]) -> FittedField:
    """Weigh by a power of the held-out error, which is higher the more sites there are to judge by."""
    columns, top = some_outputs(field.data[-1]), len(field.data) - 1
    errors = np.array([replace(field, members=(one,)).leave_one_out(top, columns).rmse for one in members])
    weights = np.nan_to_num(np.nanmin(errors) / errors.clip(min=1e-300)) ** np.clip(len(field.data[-1].x) / 2, 4, 8)
    weights *= weights >= _LEAST_WEIGHT * weights.sum()
    weighted = [
        one._replace(weight=float(weight)) for one, weight in zip(members, weights / weights.sum(), strict=True)
    ]
    return replace(field, members=(weighted[0], *(one for one in weighted[1:] if one.weight)))


def _widening(sites: int, inputs: int) -> float:
    """Give Akaike's factor on a variance, for the error in a lengthscale and a bend of each input."""
    share = (2 * inputs + 1) / sites
    return min((1 + share) / max(1 - share, 1e-9), _MOST_WIDENING)


def _limits(data: Sequence[FieldLevel], options: FieldOptions) -> Limits:
    top = data[-1]
    if options.limits is None:
        values = top.y[:, some_outputs(top)]
        values = values[:, np.ptp(values, axis=0) > 0].ravel()
        low, high = plain_limits(values, values) if len(values) else NO_LIMITS
        return (low, high) if low <= top.y.min() and top.y.max() <= high else NO_LIMITS
    beyond = np.abs(top.y - top.y.clip(*options.limits)) > 1e-12 * np.abs(top.y).max()
    wrong = beyond & (top.noise == 0) if top.noise is not None else beyond & (beyond.mean(axis=0) > 0.9)
    if wrong.any():
        site, column = np.argwhere(wrong)[0]
        remedy = f"That is outside the limits, {options.limits[0]:g} to {options.limits[1]:g}. Widen them."
        raise row_error("Y", top.row[site], f"is {top.y[site, column]:g} in column {column}", remedy)
    return options.limits


def _named_link(data: Sequence[FieldLevel], transform: float | Link | None) -> Link:
    if transform is None or isinstance(transform, BoxCox | Logit):
        return transform or BoxCox()
    for one in (one for one in data if transform != 1 and one.y.min() <= 0):
        site, column = np.argwhere(one.y <= 0)[0]
        remedy = f"A log or Box-Cox transform needs Y > 0. Use {option('transform', 'auto')}."
        raise row_error("Y", one.row[site], f"is {one.y[site, column]:g} in column {column}", remedy)
    return BoxCox.around(np.concatenate([one.y.ravel() for one in data]), transform).reaching()


def _other_codings(data: Sequence[FieldLevel]) -> Iterator[Coding]:
    top = data[-1]
    values = np.concatenate([one.y[:, some_outputs(one)].ravel() for one in data])
    least, most = min(float(one.y.min()) for one in data), max(float(one.y.max()) for one in data)
    if least >= 0 and np.mean(top.y.std(axis=0) > _LEAST_VARIATION * top.y.mean(axis=0)) > 0.25:
        yield Pointwise(BoxCox.around(np.r_[values, least, most], 0.0, shift=max(most / _LOG_RANGE - least, 0.0)))
    if len(top.grid) < _FEWEST_OUTPUTS or sum(len(one.x) for one in data) * len(top.grid) > _MOST_FOR_COMPONENTS:
        return
    curves = np.vstack([one.y @ interpolation(one.grid, top.grid).T for one in data])
    yield Components.of(curves)
    is_curve = top.grid.shape[1] == 1 and len(np.unique(top.grid)) == len(top.grid) >= _FEWEST_TO_ALIGN
    if is_curve and all(one.noise is None or not one.noise.any() for one in data):
        yield from _alignment(curves, top.grid)


def _alignment(curves: Array, grid: Array) -> Iterator[Aligned]:
    """Offer the alignment that leaves the least beyond the first principal components, if that is much less."""

    def rest(table: Array) -> float:
        sizes = np.linalg.svd(table - table.mean(axis=0), compute_uv=False)
        return float(np.square(sizes[_KEPT_COMPONENTS:]).sum() / np.square(table - table.mean()).sum().clip(min=1e-300))

    ways = [Aligned.of(curves, grid, *choice) for choice in product((True, False), repeat=2)]
    rests = [rest(one.align(curves, grid)[:, :-2]) for one in ways]
    if min(rests) < _ALIGNED_REST * rest(curves):
        yield ways[int(np.argmin(rests))]
