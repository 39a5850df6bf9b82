"""A fitted model as an emulator of the simulator, with its inputs split into known ones and parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.caller import option, worded
from mfgp._base.errors import InputError
from mfgp._data.names import by_name, coded, place_of
from mfgp._data.outside import outside_message
from mfgp._data.region import Region
from mfgp._estimators.base import response_names
from mfgp._estimators.field import FieldKriging, field_of
from mfgp._estimators.kriging import Kriging
from mfgp._models.field.posterior import FieldPosterior, Wanted
from mfgp._models.leave_one_out import TooFewSitesError
from mfgp.calibration._parameters import ParameterDesign
from mfgp.diagnostics._response import Response

_MOST_POINTS = 2**17  # the most points that are predicted at once
_PATHS, _SHRINKAGE = 200, 0.05


class Emulator:
    """A fitted model, evaluated at combinations of parameters and known inputs.

    `rows` are values of the known inputs, with categories as codes. Results are (parameters, rows, outputs).
    """

    def __init__(self, model: Any, known: Sequence[Any], level: Any = None, trend: Any = None) -> None:
        if not isinstance(model, Kriging | FieldKriging):
            raise InputError(
                f"model must be a fitted Kriging or FieldKriging, not {type(model).__name__}.", argument="model"
            )
        self.outputs = response_names(model)
        self._field = field_of(model) if isinstance(model, FieldKriging) else None
        self._responses = [Response(model, one, trend) for one in range(1 if self._field else len(self.outputs))]
        self.model, self._first = model, self._responses[0]
        self.level, self.device = self._first.level_of(level), self._first.view.device
        if self._field and self.level != self._first.top:
            raise InputError(f"A field is calibrated at its top level. Leave {option('level')} out.", argument="level")
        self.grid = self._field.data[-1].grid if self._field else None
        labels = self._first.schema.input_labels
        self.known = sorted({place_of(name, labels, "X") for name in known})
        self.known_names = [labels[place] for place in self.known]
        self._free = [place for place in range(len(labels)) if place not in self.known]
        self._require_parameters()
        self.design = ParameterDesign(self._first.sites.x[:, self._free], tuple(labels[one] for one in self._free))

    def _require_parameters(self) -> None:
        if not self._free:
            raise InputError("X holds every input, so none is left to infer. Leave the unknown ones out.", argument="X")
        for place in self._free:
            name = self._first.schema.input_labels[place]
            if self._first.categories[place] or place not in self._first.varying:
                fault = "has categories" if self._first.categories[place] else "has one value in the model's runs"
                raise InputError(
                    f"{name!r} {fault}, so it cannot be inferred. "
                    f"{worded('Give it in X', 'Give it a column in MEASURED')}.",
                    argument="X",
                )

    def read_rows(self, X: Any) -> Array:
        """Check the known inputs, and return them as rows.

        A single value serves for all the rows. With no known inputs, there is one empty row.
        """
        labels = self._first.schema.input_labels
        given = by_name({} if X is None else X)
        if given is None and len(self.known) == 1 and np.ndim(X) < 2:
            given = {self.known[0]: X}
        elif given is None and np.ndim(X) == 2 and np.shape(X)[1] == len(self.known):
            given = dict(zip(self.known, X.T if hasattr(X, "device") else np.array(X, dtype=object).T, strict=True))
        found = {labels[key] if key in self.known else key: values for key, values in (given or {}).items()}
        if given is None or any(name not in found for name in self.known_names):
            raise InputError(f"X must hold the known inputs, {self.known_names}, by name.", argument="X")
        columns = [coded(found[labels[one]], labels[one], self._first.categories[one], "X") for one in self.known]
        if len(lengths := {len(column) for column in columns} - {1}) > 1:
            raise InputError(f"X has columns of {sorted(lengths)} values. Make them equally long.", argument="X")
        return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.zeros((1, 0))

    def outside(self, rows: Array) -> str | None:
        """Return a warning's message if the known inputs leave their ranges in the design, and otherwise None."""
        extent = self._first.extent._replace(slabs=())
        x = self._points(self._first.centre[None, self._free], rows)
        return outside_message(extent, x, self._first.schema.input_labels)

    def places(self, rows: Array, outputs: Indices) -> Array:
        """Compute the discrepancy's coordinates for a (rows, outputs) table, in a cube of diagonal near 1."""
        first, known = self._first, self.known
        low, high, logged = first.low[known], first.high[known], first.extent.logged[known]
        region = Region(low, high, logged & False, logged, categories=tuple(first.categories[one] for one in known))
        cube = region.in_cube(np.where(logged, rows.clip(min=1e-300), rows)) if known else rows
        along = np.zeros((len(outputs), 0))
        if self.grid is not None:
            along = self.grid[outputs] / np.where(np.ptp(self.grid, axis=0) > 0, np.ptp(self.grid, axis=0), 1.0)
        axes = max(len(known) + along.shape[1], 1)
        return np.hstack([cube.repeat(len(outputs), axis=0), np.tile(along, (len(rows), 1))]) / np.sqrt(axes)

    def _points(self, theta: Array, rows: Array) -> Array:
        x = np.empty((len(theta), len(rows), self._first.schema.inputs))
        x[:, :, self._free], x[:, :, self.known] = theta[:, None], rows
        return x.reshape(-1, x.shape[2])

    @torch.no_grad()
    def predict(self, theta: Array, rows: Array, outputs: Indices, *, spread: bool = True) -> Array:
        """Predict the mean. With `spread`, its variance and the noise variance of one run are stacked after it."""
        group, first = group_rows(rows) if self.known else (np.zeros(len(rows), dtype=np.int64), np.arange(1))
        step = max(_MOST_POINTS // len(first), 1)
        blocks = (self._points(theta[start : start + step], rows[first]) for start in range(0, len(theta), step))
        values = np.concatenate([np.array(list(self._at(x, outputs, spread))) for x in blocks], axis=1)
        return values.reshape(len(values), len(theta), len(first), len(outputs))[:, :, group]

    def _of_field(self, x: Array, outputs: Indices, noisy: bool = False) -> FieldPosterior:
        assert self._field is not None
        wanted = Wanted(self._field.data[-1].grid, outputs)
        return self._field.posterior(self._first.query(x, self.level), self.level, noisy, None, wanted)

    def _at(self, x: Array, outputs: Indices, spread: bool) -> Iterator[Array]:
        if self._field:
            posterior = self._of_field(x, outputs)
            yield posterior.mean
            if spread:
                yield posterior.variance
                noisy = self._of_field(x, outputs, noisy=True)
                yield (noisy.variance - posterior.variance).clip(min=0)
            return
        chosen = [self._responses[one] for one in outputs]
        if not spread:
            yield np.column_stack([one.mean(x, self.level) for one in chosen])
            return
        yield from np.stack([one.moments(x, self.level) for one in chosen], axis=-1)
        yield np.column_stack([one.noise_std(x, self.level) ** 2 for one in chosen])

    @property
    def learned_noise(self) -> bool:
        """Whether the runs' noise was learned, and so may be roughness that the real system shares."""
        sites = self._first.sites
        return bool(sites.weight[sites.level == self.level].any())

    @torch.no_grad()
    def row_correlation(self, theta: Array, rows: Array, outputs: Indices, seed: int) -> Array:
        """Estimate the correlation of the emulator's errors between rows, averaged over the parameters in `theta`."""
        if len(rows) == 1:
            return np.ones((1, 1))
        errors = []
        for index, x in enumerate(self._points(one[None], rows) for one in theta):
            output = outputs[index * len(outputs) // len(theta)]
            if self._field:
                posterior: Any = self._of_field(x, output[None])
            else:
                response = self._responses[output]
                posterior = response.view.posterior(response.query(x, self.level))
            paths = posterior.sample(_PATHS, seed + index).reshape(_PATHS, len(rows))
            errors.append(_standardised(paths - paths.mean(axis=0)))
        return _correlation(np.concatenate(errors), _SHRINKAGE)

    def output_correlation(self, outputs: Indices) -> Array:
        """Estimate the correlation of the emulator's errors between outputs, from its leave-one-out residuals."""
        if len(outputs) == 1:
            return np.ones((1, 1))
        if self._field:
            loo = self._field.leave_one_out(self.level, outputs)
            errors = loo.residual / np.where(loo.std > 0, loo.std, 1.0)
        else:
            try:
                columns = [self._responses[one].view.held_out(self.level, 0.95).standardized for one in outputs]
            except TooFewSitesError:
                return np.eye(len(outputs))
            if len({len(column) for column in columns}) > 1:  # an outlier was left out of only some outputs
                return np.eye(len(outputs))
            errors = np.column_stack(columns)
        return _correlation(errors.clip(-4, 4), max(_SHRINKAGE, min(len(outputs), 8) / (8 + len(errors))))


def _standardised(errors: Array) -> Array:
    size = np.sqrt(np.mean(errors**2, axis=0))
    return np.asarray(errors / np.where(size > 0, size, 1.0))


def _correlation(errors: Array, shrinkage: float) -> Array:
    scaled = _standardised(errors)
    matrix = (1 - shrinkage) * scaled.T @ scaled / len(scaled)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)
