"""The estimator for a curve or a field at each run."""

import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import torch
from sklearn.base import MultiOutputMixin
from sklearn.utils.metadata_routing import UNUSED

from mfgp._base.checks import seed_of
from mfgp._base.errors import ExtrapolationWarning
from mfgp._base.markup import tag
from mfgp._data.fields import read_field
from mfgp._data.levels import Label, one_level
from mfgp._data.outside import outside_message
from mfgp._estimators.base import Estimator, schema_of, state_of, views_of, with_state
from mfgp._estimators.scoring import Requests
from mfgp._inference.devices import CPU, resolve_device
from mfgp._inference.memory import or_on_cpu
from mfgp._models.batches import warn_of_columns
from mfgp._models.check import Check
from mfgp._models.columns import Columns
from mfgp._models.field.fitted import FieldOutput, FittedField, field_sizes, fit_field
from mfgp._models.field.posterior import FieldLeaveOneOut, FieldPosterior
from mfgp._models.queries import device_of, like_input
from mfgp._persist import field_file
from mfgp._persist.archive import write_archive


class FieldKriging(MultiOutputMixin, Estimator[FieldOutput]):
    """Kriging of a curve or a field at each run, at a cost that is linear in the number of outputs.

    The outputs share a few correlation functions over the inputs. Each has its own mean, variance, noise, and factor
    on the level below. There are no links or trends, so take logs first where outputs span decades.

    Args:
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

    __metadata_request__fit: ClassVar[Requests] = {"trend": UNUSED, "coarseness": UNUSED, "Y": UNUSED}
    __metadata_request__predict: ClassVar[Requests] = {"trend": UNUSED, "coarseness": UNUSED}

    def __init__(
        self, *, levels: Sequence[Label] | None = None, device: str | torch.device = "auto", random_state: Any = 0
    ) -> None:
        self.levels = levels
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, Y: Any, level: Any = None, noise_var: Any = None, grid: Any = None) -> Self:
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

        Returns:
            This estimator, fitted.

        Raises:
            InputError: An option or argument is bad. The estimator is left as it was.

        Warns:
            TrustWarning: The model fails its `check`.
            FitWarning: `noise_var` is far from a value for each run times one for each output.
        """
        seed = seed_of(self.random_state)
        schema, data, names, messages = read_field(X, Y, level, self.levels, noise_var, grid)
        fit = partial(fit_field, schema, data, messages, seed=seed)
        device = resolve_device(self.device, field_sizes(data))
        subject = f"A field on {max(len(one.x) for one in data):,} sites"
        fitted = or_on_cpu(partial(fit, device), partial(fit, CPU) if self.device == "auto" else None, subject)
        warn_of_columns([FieldOutput(fitted, 0)], (), stacklevel=2)  # first, since a filter may make it an error
        with_field(self, fitted, names)
        return self

    def _posterior(self, X: Any, level: Any, include_noise: bool, warn: bool) -> FieldPosterior:
        field = field_of(self)
        x, index = field.query(X).x, one_level(level, field.schema.levels)
        if warn and (message := outside_message(field.extent, like_input(x, None), field.schema.input_labels)):
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)
        return field.posterior(x, index, include_noise, device_of(X))

    def predict(self, X: Any, level: Any = None, return_std: bool = False) -> Any:
        """Predict the mean of every output.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, on whose own grid the results are; the top one by default.
            return_std: Also give their standard deviations.

        Returns:
            The (m, k) predictions, or (mean, std).

        Raises:
            InputError: The model is not fitted, or an argument is bad.
        """
        posterior = self._posterior(X, level, False, False)
        return (posterior.mean, posterior.std) if return_std else posterior.mean

    def posterior(self, X: Any, level: Any = None, include_noise: bool = False) -> FieldPosterior:
        """Give the posterior, with its intervals and samples of whole curves.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, on whose own grid the results are; the top one by default.
            include_noise: Describe one new run, and not the mean.

        Returns:
            The posterior at the points.

        Raises:
            InputError: The model is not fitted, or an argument is bad.

        Warns:
            ExtrapolationWarning: Some points lie clearly outside the design.
        """
        return self._posterior(X, level, bool(include_noise), True)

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
        return field_of(self).levels[-1].data.coordinates.copy()

    @property
    def n_sites_(self) -> int:
        """The number of sites, where the replications of a run count as one."""
        return len(field_of(self).sites)

    def _repr_html_inner(self) -> str:
        return tag("pre", self.summary()) if self.__sklearn_is_fitted__() else super()._repr_html_inner()


def field_of(model: FieldKriging) -> FittedField:
    return views_of(model)[0].field


def with_field(model: FieldKriging, fitted: FittedField, names: tuple[str, ...] | None) -> FieldKriging:
    size = fitted.levels[-1].size
    return with_state(model, Columns(size, names), [FieldOutput(fitted, column) for column in range(size)])
