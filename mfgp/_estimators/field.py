"""The estimator for a curve or a field at each run."""

import copy
import math
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import torch
from sklearn.base import MultiOutputMixin
from sklearn.utils.metadata_routing import UNUSED
from torch import Tensor

from mfgp._base.arrays import Array, as_table, column_names
from mfgp._base.checks import seed_of
from mfgp._base.errors import ExtrapolationWarning
from mfgp._base.markup import tag
from mfgp._data.fields import FieldLevel, read_field, with_more_runs, with_places
from mfgp._data.grids import read_places
from mfgp._data.levels import Label, one_level
from mfgp._data.limits import read_limits
from mfgp._data.outside import outside_message
from mfgp._data.schema import Schema
from mfgp._estimators.base import Estimator, WriteOnlyTransform, schema_of, state_of, views_of, with_state
from mfgp._estimators.scoring import Requests
from mfgp._inference.devices import CPU, resolve_device
from mfgp._inference.memory import or_on_cpu
from mfgp._models.batches import warn_of_columns
from mfgp._models.check import Check
from mfgp._models.columns import Columns
from mfgp._models.field.fitted import FieldOptions, FittedField, field_sizes
from mfgp._models.field.fitting import fit_field
from mfgp._models.field.leave_one_out import FieldLeaveOneOut
from mfgp._models.field.posterior import FieldPosterior, Wanted
from mfgp._models.field.views import FieldOutput
from mfgp._models.queries import Query, device_of, like_input
from mfgp._models.spec.options import read_transform
from mfgp._persist import field_file
from mfgp._persist.archive import write_archive


class FieldKriging(MultiOutputMixin, Estimator[FieldOutput]):
    """Kriging of a curve or a field at each run, at a cost that is linear in the number of outputs.

    The outputs share a few correlation functions over the inputs. Each has its own mean, variance, noise, and factor
    on the level below. By default it averages that with the same model of their logs, of their principal components
    and of curves that are aligned at a moving peak or front, where those predict held-out runs as well.

    Args:
        transform: "auto"; or a link for every output, as for `Kriging`, in which case no other model is tried.
        limits: (low, high) that no output's mean can pass, with None for an open side or for both. "auto" takes 0,
            and 1 or 100, where the outputs pile up against them.
        levels: The level labels, cheapest first, where they have no natural order.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]".
        random_state: A seed or NumPy generator, for the sites and outputs that the correlations are fitted to.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> rate, time = np.linspace(1, 3, 10), np.linspace(0, 1, 50)
        >>> field = mfgp.FieldKriging().fit(rate, np.exp(-np.outer(rate, time)), grid=time)
        >>> field.posterior([1.5, 2.5]).mean.shape, field.predict([2])[0, -1].round(3).item()
        ((2, 50), 0.135)
    """

    __metadata_request__fit: ClassVar[Requests] = {"coarseness": UNUSED, "Y": UNUSED}
    __metadata_request__predict: ClassVar[Requests] = {"coarseness": UNUSED}

    transform: Any = WriteOnlyTransform()

    def __init__(
        self,
        *,
        transform: Any = "auto",
        limits: Any = "auto",
        levels: Sequence[Label] | None = None,
        device: str | torch.device = "auto",
        random_state: Any = 0,
    ) -> None:
        self.transform = transform
        self.limits = limits
        self.levels = levels
        self.device = device
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def fit(
        self, X: Any, Y: Any, level: Any = None, noise_var: Any = None, grid: Any = None, trend: Any = None
    ) -> Self:
        """Fit to a table of runs.

        Args:
            X: The (n, d) inputs, as for `Kriging.fit`.
            Y: The (n, k) outputs. Where levels have different grids: a dict or list of each level's own table, with
                its rows in the order of `X`; a list of rows; or one table, with NaN in the columns that a level lacks.
            level: Each row's level; larger is more trusted.
            noise_var: The variance of `Y`: one number, one for each run, one for each output, or (n, k); or a dict of
                these by level. If n equals k, a list is by run. 0 is exact. By default, each output's is learned.
            grid: Where the outputs lie, as (k,) or (k, dimensions); or a dict or list of these by level. A level is
                interpolated to the grid of the one above. By default, the columns' positions.
            trend: (n, p) values or a function of X, as for `Kriging.fit`. Each output has its own coefficients.

        Returns:
            This estimator, fitted.

        Raises:
            InputError: An option or argument is bad. The estimator is left as it was.

        Warns:
            TrustWarning: The model fails its `check`.
            FitWarning: `noise_var` is far from a value for each run times one for each output.
        """
        options = FieldOptions(
            read_transform(vars(self)["transform"]), read_limits(self.limits), seed_of(self.random_state)
        )
        schema, data, names, messages = read_field(X, Y, level, self.levels, noise_var, grid, trend)
        return self._fitted(schema, data, names, messages, options)

    def update(self, X: Any, Y: Any, level: Any = None, noise_var: Any = None, trend: Any = None) -> Self:
        """Add runs to the model, in place, and fit it again with the options that it was fitted with.

        Args:
            X: The new runs' inputs.
            Y: Their outputs, as for `fit`, each on its level's own grid. A frame is matched by its column names.
            level: Their levels; the top one by default.
            noise_var: Their variances, if those of the fit were given.
            trend: Their trend columns, unless the model holds the function.

        Returns:
            This estimator.

        Raises:
            InputError: The model is not fitted, or an argument is bad. The model is left as it was.
        """
        field, names = field_of(self), state_of(self)[0].names
        if names and set(names) == set(column_names(Y) or ()):
            Y = as_table(Y, "Y", names)
        data = with_more_runs(field.schema, field.data, X, Y, level, noise_var, trend)
        return self._fitted(field.schema, data, names, field.data_messages, field.options)

    def _fitted(
        self, schema: Schema, data: list[FieldLevel], names: Any, messages: list[str], options: FieldOptions
    ) -> Self:
        fit, device = (
            partial(fit_field, schema, data, messages, options),
            resolve_device(self.device, field_sizes(data)),
        )
        subject = f"A field on {max(len(one.x) for one in data):,} sites"
        fitted = or_on_cpu(partial(fit, device), partial(fit, CPU) if self.device == "auto" else None, subject)
        warn_of_columns([FieldOutput(fitted, 0)], (), stacklevel=3)  # first, since a filter may make it an error
        with_field(self, fitted, names)
        return self

    def _moments(self, query: Query, level: int) -> tuple[Tensor, Tensor]:
        posterior = field_of(self).posterior(query, level, False, query.x.device)
        return posterior.mean, posterior.variance

    def _posterior(self, X: Any, level: Any, trend: Any, grid: Any, include_noise: bool, warn: bool) -> FieldPosterior:
        field = field_of(self)
        query, index = field.query(X, None, trend), one_level(level, field.schema.levels)
        if warn and (message := outside_message(field.extent, like_input(query.x, None), field.schema.input_labels)):
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)
        own = field.data[index].grid
        wanted = Wanted.of(own, None if grid is None else read_places(grid, own))
        return field.posterior(query, index, include_noise, device_of(X), wanted)

    def predict(
        self, X: Any, level: Any = None, return_std: bool = False, *, trend: Any = None, grid: Any = None
    ) -> Any:
        """Predict the mean of every output.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, on whose own grid the results are; the top one by default.
            return_std: Also give their standard deviations.
            trend: The trend columns at X, unless the model holds the function.
            grid: The places to answer at, which may lie between the model's outputs. By default, those.

        Returns:
            The (m, k) predictions, or (mean, std).

        Raises:
            InputError: The model is not fitted, or an argument is bad.
        """
        posterior = self._posterior(X, level, trend, grid, False, False)
        return (posterior.mean, posterior.std) if return_std else posterior.mean

    def posterior(
        self, X: Any, level: Any = None, include_noise: bool = False, *, trend: Any = None, grid: Any = None
    ) -> FieldPosterior:
        """Give the posterior, with its intervals and samples of whole curves.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, on whose own grid the results are; the top one by default.
            include_noise: Describe one new run, and not the mean.
            trend: The trend columns at X, unless the model holds the function.
            grid: The places to answer at, which may lie between the model's outputs. By default, those.

        Returns:
            The posterior at the points.

        Raises:
            InputError: The model is not fitted, or an argument is bad.

        Warns:
            ExtrapolationWarning: Some points lie clearly outside the design.
        """
        return self._posterior(X, level, trend, grid, bool(include_noise), True)

    def loo(self, level: Any = None) -> FieldLeaveOneOut:
        """Predict the whole curve of each site of a level from the other sites, in closed form.

        Args:
            level: A level's label; the top one by default.

        Returns:
            The predictions, with their errors and coverage.

        Raises:
            InputError: The model is not fitted, or has no such level.
        """
        return field_of(self).leave_one_out(one_level(level, self.levels_))

    def check(self) -> Check:
        """Say how far to trust the model, from its predictions of top-level sites that it did not see.

        Returns:
            The verdict and its evidence, over all the outputs together.

        Raises:
            InputError: The model is not fitted.
        """
        return field_of(self).check

    def summary(self, details: bool = False) -> str:
        """Describe the fit in words.

        Args:
            details: As in `Kriging.summary`. A field has too many estimates to list, so it changes nothing.

        Returns:
            The verdict of `check`, each level's data, and every warning.

        Raises:
            InputError: The model is not fitted.
        """
        return field_of(self).summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, training data included, to one file that `mfgp.load` opens on any device.

        Args:
            path: The file. A failed save leaves an old one as it was.

        Raises:
            InputError: The model is not fitted or is too large, or the file cannot be written.
        """
        write_archive(path, *self._content())

    def _content(self) -> tuple[str, dict[str, Any]]:
        return field_file.encode(field_of(self), state_of(self)[0].names, self.levels is not None)

    @property
    def levels_(self) -> list[Label]:
        """The level labels, cheapest first."""
        return list(schema_of(self).levels)

    @property
    def grid_(self) -> Any:
        """The coordinates of the top level's outputs: (k,) along a curve, and otherwise (k, dimensions)."""
        return field_of(self).data[-1].coordinates.copy()

    @property
    def limits_(self) -> tuple[float | None, float | None]:
        """What the outputs' means cannot pass, with None for an open side."""
        low, high = (end if math.isfinite(end) else None for end in field_of(self).limits)
        return low, high

    @property
    def n_sites_(self) -> int:
        """The number of sites, where the replications of a run count as one."""
        return len(field_of(self).sites)

    def _repr_html_inner(self) -> str:
        return tag("pre", self.summary()) if self.__sklearn_is_fitted__() else super()._repr_html_inner()


def field_of(model: FieldKriging) -> FittedField:
    return views_of(model)[0].field


def with_more_outputs(model: FieldKriging, places: Array, names: Sequence[str]) -> FieldKriging:
    """Fit a copy whose top level also has outputs at these places, interpolated in each of its runs."""
    field, old_names = field_of(model), state_of(model)[0].names
    data = [*field.data[:-1], with_places(field.data[-1], places)]
    fitted = fit_field(field.schema, data, field.data_messages, field.options, field.device)
    return with_field(copy.copy(model), fitted, old_names and (*old_names, *names))


def with_field(model: FieldKriging, fitted: FittedField, names: tuple[str, ...] | None) -> FieldKriging:
    size = len(fitted.data[-1].grid)
    return with_state(model, Columns(size, names), [FieldOutput(fitted, column) for column in range(size)])
