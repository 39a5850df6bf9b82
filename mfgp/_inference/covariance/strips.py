"""The model's covariance and trend at any points. Every solver builds them here, in cache-sized strips.

This evaluates `AutoregressiveKernel` term by term, from its own loadings and each kernel's own profile.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.columns import COARSENESS, ColumnName
from mfgp._inference.architecture import Architecture, TermSlices
from mfgp._inference.covariance import fused
from mfgp._inference.covariance.features import AutogradFeatures, Features, RadialFeatures, Tangent
from mfgp._inference.data import Points, send
from mfgp._inference.memory import entries_at_once
from mfgp.kernels._autograd import AutogradKernel
from mfgp.kernels._autoregressive import loading_table
from mfgp.kernels._gated import boundary_terms, gate_score
from mfgp.kernels._projection import project
from mfgp.kernels._radial import FARTHEST
from mfgp.kernels._terms import Term
from mfgp.kernels._warp import warp

_STRIP_ENTRIES_ON_CPU = 2**17
_FEWEST_STRIP_ROWS = 32
# Tall strips redo the lower triangle, which costs a GPU less than the launches of many short ones would.
_UPPER_STRIP_ROWS = {"cpu": 128, "cuda": 1024}
_FARTHEST_INPUT = 1e12  # every correlation has vanished long before, and squares stay finite


class Strip(NamedTuple):
    """A block of rows of one term's correlation matrix, counted from the term's first row."""

    rows: slice
    columns: slice
    correlation: Tensor
    derivatives: Sequence[Tensor]  # the slope, then one for each shape parameter; none without a closed form


class _Inputs(NamedTuple):
    """The (B, n, d) inputs after any warp, with their derivatives by the bends and along each observed slope."""

    x: Tensor
    by_bend: Tensor | None
    direction: Tensor | None

    def with_column(self, column: Tensor) -> "_Inputs":
        rest = (None if one is None else torch.nn.functional.pad(one, (0, 1)) for one in self[1:])
        return _Inputs(torch.cat([self.x, column.expand(len(self.x), -1)[..., None]], -1), *rest)


class LevelLoadings:
    """The loading of each level's process at a set of points, under hyperparameters `theta` (B, P)."""

    def __init__(self, architecture: Architecture, theta: Tensor, points: Points) -> None:
        self.architecture, self.theta, self.points = architecture, theta, points
        self.table = loading_table(theta[:, architecture.rho])
        self.loadings = points.mix if architecture.levels == 1 else points.mix @ self.table  # (B, n, L)
        self.positive = theta.exp()
        self._multipliers = self.basis = points.basis  # of the processes, and of the trend's coefficients
        if architecture.refined:
            place = architecture.place(COARSENESS)
            coarseness = points.basis[..., place]
            # It is also the derivative of log(h ** order) by log(order).
            self.log_error = self.positive[:, architecture.order] * coarseness.masked_fill(coarseness == 0, 1.0).log()
            error = self.log_error.exp() * (coarseness > 0)
            self._multipliers = self.basis = points.basis.expand(len(error), -1, -1).select_scatter(error, -1, place)
            if points.direction is not None:  # h ** order has no slope along x
                self.basis = self.basis.select_scatter(error * points.are_values(), -1, place)

    def column(self, name: ColumnName) -> Tensor:
        """Return a (B, n) trend column as it was scaled. The coarseness is not yet raised to its order."""
        return self.points.basis[..., self.architecture.place(name)]

    @property
    def size(self) -> int:
        return self.points.x.shape[1]

    def trend(self) -> Tensor:
        """Compute the (B, n, p) trend matrix F."""
        return self.loadings.index_select(2, column_levels(self.architecture, self.theta)) * self.basis


class PriorAtPoints(LevelLoadings):
    """The prior covariance and the trend at a set of points."""

    def __init__(self, architecture: Architecture, theta: Tensor, points: Points) -> None:
        super().__init__(architecture, theta, points)
        self.terms = list(self._features())

    def _features(self) -> Iterator[Features]:
        architecture, points = self.architecture, self.points
        inputs = _Inputs(points.x.clamp(-_FARTHEST_INPUT, _FARTHEST_INPUT), None, points.direction)
        if architecture.warped:
            x, stretch, by_bend = warp(inputs.x, self.theta[:, None, architecture.bend])
            inputs = _Inputs(x, by_bend, None if points.direction is None else points.direction * stretch)
        for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
            start = points.starts[term.level]
            multiplier, tangent = self._multiplier(term, slices, inputs.x[:, start:])
            loading = self.loadings[:, start:, term.level] * multiplier
            shared = (start, loading, self.positive[:, slices.variance], multiplier, tangent)
            if isinstance(term.kernel, AutogradKernel):
                yield AutogradFeatures(*shared, term.kernel, self.theta[:, slices.scale], inputs.x[:, start:] + 0.5)
            else:
                shape = self.positive[:, slices.shape, None, None, None].unbind(1)
                yield RadialFeatures(*shared, term.kernel, shape, *self._scaled(term, slices, inputs))

    def _multiplier(self, term: Term, slices: TermSlices, x: Tensor) -> tuple[Tensor | float, Tangent | None]:
        """Compute what multiplies a term at its own rows, and the derivatives of its log."""
        rows = slice(self.points.starts[term.level], None)
        if term.gated:
            terms, own = boundary_terms(x), self.theta[:, slices.geometry]
            steepness = own[:, -1:].exp()
            score = gate_score(terms, own[:, :-1], steepness).clamp_min(-FARTHEST / 2)
            by_place = torch.cat([steepness[..., None] * terms, score[..., None]], -1)
            return score.sigmoid(), Tangent(slices.geometry, (-score).sigmoid()[..., None] * by_place)
        if term.times is None:
            return 1.0, None
        column = self._multipliers[:, rows, self.architecture.place(term.times)]
        if term.times != COARSENESS:
            return column, None
        column = column * self.column(COARSENESS)[:, rows] if term.higher_order else column
        return column, Tangent(self.architecture.order, self.log_error[:, rows, None])

    def _scaled(self, term: Term, slices: TermSlices, inputs: _Inputs) -> tuple[Tensor, Tangent | None, Tensor | None]:
        """Compute the `z`, `tangent` and `direction` of a term's `RadialFeatures`."""
        assert term.radial
        architecture, start, stretch = self.architecture, self.points.starts[term.level], term.radial.stretch
        if term.over:
            inputs = inputs.with_column(self.column(term.over).clamp(-_FARTHEST_INPUT, _FARTHEST_INPUT))
        scale = stretch / self.positive[:, None, slices.scale]

        def scaled(values: Tensor) -> Tensor:
            own = values[:, start:] * scale
            if term.spans:
                along = project(values[:, start:], stretch * self.theta[:, slices.geometry], term.spans)
                own = torch.cat([own, along], -1)
            return _grouped(own, term.additive)

        z, tangent = scaled(inputs.x), None
        if term.spans:
            combined = torch.cat([inputs.x[:, None, start:, first:stop] for first, stop in term.spans], -1)
            axes = tuple(architecture.inputs + row for row, span in enumerate(term.spans) for _ in range(*span))
            values = (stretch * combined).expand(len(z), -1, -1, -1)
            tangent = Tangent(slices.geometry, values, _index_on(axes, z.device))
        elif inputs.by_bend is not None:
            tangent = Tangent(architecture.bend, scaled(inputs.by_bend))
        return z, tangent, None if inputs.direction is None else scaled(inputs.direction)

    def variance(self) -> Tensor:
        """Compute the (B, n) prior variance."""
        out = self.loadings.new_zeros(self.loadings.shape[:2])
        for term in self.terms:
            own = term.own_correlation()
            total = term.variance.sum(1, keepdim=True) if own is None else (term.variance[..., None] * own).sum(1)
            out[:, term.start :].addcmul_(term.loading.square(), total)
        return out

    def covariance(self, other: "PriorAtPoints") -> Tensor:
        """Compute the (B, n, n_other) prior covariance with other points."""
        out = self.loadings.new_zeros(len(self.loadings), self.size, other.size)
        for left, right in zip(self.terms, other.terms, strict=True):
            add_term(out, left, right)
        return out

    def covariance_times(self, other: "PriorAtPoints", weights: Tensor) -> Tensor:
        """Compute `covariance(other) @ weights` for (B, n_other) weights, without forming the matrix."""
        out = self.loadings.new_zeros(self.loadings.shape[:2])
        for left, right in zip(self.terms, other.terms, strict=True):
            loaded = (right.loading * weights[:, right.start :])[:, None, :, None]
            if fused.takes(left, right, loaded):
                sums = fused.sweep(left, right, by_value=loaded)[0][..., 0]
            else:
                sums = out.new_empty(*left.variance.shape, left.loading.shape[1])
                for strip in strips(left, right):
                    sums[..., strip.rows] = (strip.correlation @ loaded)[..., 0]
            out[:, left.start :].addcmul_(left.loading, (left.variance[..., None] * sums).sum(1))
        return out

    def lower_covariance(self, kept: list[list[Strip]] | None = None) -> Tensor:
        """Compute these points' prior covariance, valid only on and below the diagonal. `kept` collects the strips.

        It is built by rows above the diagonal and returned transposed, the layout that LAPACK is fastest on.
        """
        out = self.loadings.new_zeros(len(self.loadings), self.size, self.size)
        for term in self.terms:
            if kept is None:
                add_term(out, term, term, upper=True)
                continue
            kept.append(list(strips(term, term, upper=True)))
            for strip in kept[-1]:
                add_strip(out, term, term, strip)
        return out.mT


def column_levels(architecture: Architecture, like: Tensor) -> Tensor:
    """Return the level of each trend column as an index on the device. It is cached, so that no loop transfers it."""
    return _index_on(architecture.column_levels, like.device)


@lru_cache(maxsize=256)
def _index_on(values: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return send(torch.tensor(values, device="cpu"), device)


def _grouped(values: Tensor, additive: bool) -> Tensor:
    """Reshape (B, n, d) inputs to d groups of one input if `additive`, and otherwise to one group of d."""
    return values.mT.contiguous().unsqueeze(-1) if additive else values.unsqueeze(1)


def strips(left: Features, right: Features, *, upper: bool = False) -> Iterator[Strip]:
    """Yield the correlations in strips of rows. With `upper`, each strip starts at the diagonal."""
    batch, height = left.loading.shape
    width = right.loading.shape[1]
    entries = entries_at_once(left.loading.device, _STRIP_ENTRIES_ON_CPU, copies=10)
    fewest = _FEWEST_STRIP_ROWS if left.loading.device.type == "cpu" else 1
    step = max(fewest, entries // max(1, batch * left.variance.shape[1] * width))
    if upper:
        step = min(step, max(_UPPER_STRIP_ROWS[left.loading.device.type], height // 8))
    for first in range(0, max(height, 1), step):
        rows = slice(first, min(first + step, height))
        columns = slice(first if upper else 0, width)
        yield Strip(rows, columns, *left.correlation(rows, right, columns))


def strip_of(matrix: Tensor, left: Features, right: Features, strip: Strip) -> Tensor:
    """Return the view of a (B, n, n_other) matrix that a strip covers."""
    rows = strip.rows
    return matrix[:, left.start + rows.start : left.start + rows.stop, right.start + strip.columns.start :]


def strip_factors(left: Features, right: Features, strip: Strip) -> tuple[Tensor, Tensor]:
    """Return two tensors whose elementwise product is the strip's covariance."""
    correlation, row_factor = strip.correlation, left.loading[:, strip.rows, None]
    if correlation.shape[1] == 1:
        total, row_factor = correlation[:, 0], row_factor * left.variance[..., None]
    else:
        total = (left.variance[:, None] @ correlation.flatten(2)).view(len(correlation), *correlation.shape[2:])
    return total * right.loading[:, None, strip.columns], row_factor


def add_strip(out: Tensor, left: Features, right: Features, strip: Strip) -> None:
    strip_of(out, left, right, strip).addcmul_(*strip_factors(left, right, strip))


def add_term(out: Tensor, left: Features, right: Features, *, upper: bool = False) -> None:
    if not out.requires_grad and fused.takes(left, right):
        fused.sweep(left, right, out, upper=upper)
        return
    for strip in strips(left, right, upper=upper):
        add_strip(out, left, right, strip)
