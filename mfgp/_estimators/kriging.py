"""The estimator."""

import copy
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import gpytorch
import numpy as np
import torch

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._data.levels import Label
from mfgp._data.observations import first_observations, further_observations
from mfgp._data.schema import Schema
from mfgp._estimators.base import NotFittedInputError, Regressor
from mfgp._interop.gpytorch_model import to_stock_model
from mfgp._models import fitted as fitting
from mfgp._models.batches import Task, warn_of_columns
from mfgp._models.columns import Columns, ColumnsPosterior, stacked
from mfgp._models.executors import require_executor
from mfgp._models.fitted import FittedKriging
from mfgp._models.hyperparameters import Fixed, by_level, in_user_units
from mfgp._models.mixture import Query
from mfgp._models.options import KrigingOptions
from mfgp._models.posterior import Posterior
from mfgp._models.prediction import predict_here, predict_on
from mfgp._models.queries import device_of, like_input, read_query
from mfgp._models.slopes import slopes
from mfgp._models.summary import information_criteria, summarise, user_beta
from mfgp._persist import kriging_file

if TYPE_CHECKING:
    from mfgp.diagnostics import LeaveOneOut


class _PerColumnError(InputError, AttributeError):
    """An AttributeError too, so that `hasattr` works."""


class Kriging(Regressor):
    """Stochastic, multi-fidelity kriging: Y_l(x) = rho_l Y_(l-1)(x) + f_l(x)'b_l + M_l(x), observed with noise.

    Args:
        kernel: "auto", "gaussian", "matern52", "matern32", "exponential", "additive", a GPyTorch kernel (which sees
            the inputs scaled to the unit cube), or a list of these by level.
        transform: "auto", "none", "log", or a Box-Cox power.
        objective: "map" (REML with weak priors), "reml" or "ml".
        noise: Variances from replications are "smooth" (modelled over x) or plain "sample" variances.
        coefficients: Those of the trend columns are "constant", or "varying" over x as Gaussian processes. "auto"
            weighs both where the kernel is "auto", and is otherwise "constant".
        solver: "exact", "vecchia" (a nearest-neighbour approximation for large designs), or "auto" to choose by size.
        optimizer: "auto", "lbfgs" or "adam".
        device: "auto" (CUDA when present), "cpu" or "cuda[:N]".
        random_state: Seeds the starting points and subsets.
        levels: The level labels, cheapest first, where they have no natural order.
        estimation: "joint", or "levelwise" for one level after another.
        fixed: Hyperparameters to hold, in the data's units: a dict such as {"lengthscale": 0.3} for all levels, or
            a list of dicts by level, as in `hyperparameters_`. NaN leaves an entry free.
        n_starts: Starting points for the optimiser; by default it depends on the objective and the size.
        max_iter: The most steps from each start.
        uncertainty: "full" intervals carry the hyperparameters' uncertainty and "plugin" ones do not; "auto" is
            "full" under MAP.
        progress: Show progress bars on standard error during long work.
    """

    def __init__(
        self,
        *,
        kernel: Any = "auto",
        transform: str | float = "auto",
        objective: str = "map",
        noise: str = "smooth",
        coefficients: str = "auto",
        solver: str = "auto",
        optimizer: str = "auto",
        device: str | torch.device = "auto",
        random_state: Any = 0,
        levels: Sequence[Label] | None = None,
        estimation: str = "joint",
        fixed: Fixed = None,
        n_starts: int | None = None,
        max_iter: int | None = None,
        uncertainty: str = "auto",
        progress: bool = False,
    ) -> None:
        self.kernel = kernel
        self.transform = transform
        self.objective = objective
        self.noise = noise
        self.coefficients = coefficients
        self.solver = solver
        self.optimizer = optimizer
        self.device = device
        self.random_state = random_state
        self.levels = levels
        self.estimation = estimation
        self.fixed = fixed
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.uncertainty = uncertainty
        self.progress = progress

    @classmethod
    def classic(cls, **overrides: Any) -> Self:
        """The papers' settings: a Gaussian kernel, no transform, maximum likelihood and sample variances."""
        return cls(**{"kernel": "gaussian", "transform": "none", "objective": "ml", "noise": "sample", **overrides})

    def fit(
        self,
        X: Any,
        y: Any,
        level: Any = None,
        noise_var: Any = None,
        trend: Any = None,
        *,
        levels: Sequence[Label] | None = None,
        noise_cov: Any = None,
        replicate: Any = None,
        gradient: Any = None,
        gradient_var: Any = None,
    ) -> Self:
        """Fit to a table of runs.

        Args:
            X: (n, d) array, tensor or frame; 1-D for one input. A column of words, or of a categorical type, is an
                input with categories.
            y: The n responses; or (n, k), for one model a column in `estimators_` and a last axis of k in results.
                `noise_var`, `noise_cov` and `gradient_var` may then have such an axis, and `gradient` must.
            level: Each row's level; larger is more trusted.
            noise_var: The variance of each `y` as given: 0 is exact and NaN is unknown. Rows of unknown noise that
                share x and level are replications; a level without those gets one learned variance.
            trend: (n, p) values or a function of X, for level 0; or a dict of these by level.
            levels: Overrides the option of that name.
            noise_cov: The (n, n) covariance of the noise, in place of `noise_var`.
            replicate: Each row's random-number stream, as a number or text; a missing label is a stream of its own.
                The covariance of the noise across sites and levels is estimated from runs that share streams.
            gradient: The (n, d) observed slopes of y along each input; NaN is not observed.
            gradient_var: Their variances, as one number or (n, d); 0 is exact. By default they come from replications.
        """
        more = {"noise_cov": noise_cov, "replicate": replicate, "gradient": gradient, "gradient_var": gradient_var}
        data = {"X": X, "y": y, "level": level, "noise_var": noise_var, "trend": trend, "levels": levels, **more}
        columns, tasks = self._tasks(data)
        return self._adopt(columns, fitting.run_fits([fitting.fit(*task) for task in tasks], self.progress), told=())

    def _tasks(self, data: Mapping[str, Any]) -> tuple[Columns, list[Task]]:
        """Check every argument of `fit`, and make a task for each column of y."""
        options, columns, tasks = KrigingOptions.check(vars(self)), Columns.of(data["y"]), []
        order = self.levels if data["levels"] is None else data["levels"]
        for index, part in enumerate(columns.split({**data, "levels": order})):
            with columns.blaming(index):
                tasks.append(Task(*first_observations(**part, text_inputs=True), options))
        return columns, tasks

    def _adopt(
        self,
        columns: Columns,
        results: Sequence[FittedKriging | Exception],
        told: Sequence[FittedKriging] | None = None,
    ) -> Self:
        """Take a state for every column, or raise and stay as before. With `told`, warn of the notes that it lacks."""
        states = []
        for index, result in enumerate(results):
            if isinstance(result, Exception):
                with columns.blaming(index):
                    raise result
            states.append(result)
        if told is not None:  # first, since a filter may turn a warning into an error
            warn_of_columns(states, told, stacklevel=3)
        self._state = columns, tuple(states)
        return self

    def update(
        self,
        X: Any,
        y: Any,
        level: Any = None,
        noise_var: Any = None,
        trend: Any = None,
        *,
        noise_cov: Any = None,
        replicate: Any = None,
        gradient: Any = None,
        gradient_var: Any = None,
        refit: bool = False,
    ) -> Self:
        """Add rows, at the top level by default. The hyperparameters stay as they are unless `refit`."""
        columns, before, steps = self._columns, self._states, []
        data = {"X": X, "y": y, "level": level, "noise_var": noise_var, "trend": trend, "noise_cov": noise_cov}
        data |= {"replicate": replicate, "gradient": gradient, "gradient_var": gradient_var}
        for index, (old, part) in enumerate(zip(before, columns.split(data), strict=True)):
            with columns.blaming(index):
                more = further_observations(old.schema, span=old.x_span, **part)
            if refit:
                steps.append(
                    fitting.fit(old.schema, old.observations.followed_by(more), KrigingOptions.check(vars(self)))
                )
            else:
                steps.append(fitting.extend(old, more))
        return self._adopt(columns, fitting.run_fits(steps, self.progress), told=() if refit else before)

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    @property
    def _whole_state(self) -> tuple[Columns, tuple[FittedKriging, ...]]:
        if not self.__sklearn_is_fitted__():
            raise NotFittedInputError("This Kriging instance is not fitted yet. Call fit first.")
        return self._state

    @property
    def _columns(self) -> Columns:
        return self._whole_state[0]

    @property
    def _states(self) -> tuple[FittedKriging, ...]:
        return self._whole_state[1]

    @property
    def _fitted(self) -> FittedKriging:
        if self._columns.size > 1:
            raise _PerColumnError(
                f"This model has {self._columns.size} columns of y, and that belongs to one column. "
                "Use model.estimators_[j] for column j."
            )
        return self._states[0]

    @property
    def _schema(self) -> Schema:
        return self._states[0].schema

    def _query(self, X: Any, level: Any, trend: Any) -> Query:
        return read_query(self._schema, X, level, trend, self._states[0].x_span)

    def predict(
        self,
        X: Any,
        level: Any = None,
        trend: Any = None,
        return_std: bool = False,
        *,
        executor: Executor | None = None,
    ) -> Any:
        """The mean response, or (mean, std), at one level or at a level for each row; the top one by default.

        An `executor` spreads large blocks of rows over its workers.
        """
        require_executor(executor)
        query, with_std, results = self._query(X, level, trend), bool(return_std), []
        for state in self._states:
            if executor is None:
                parts = predict_here(state.mixture, query, with_std, self.progress)
            else:
                parts = predict_on(executor, state, query, with_std, self.progress)
            results.append(tuple(like_input(part, device_of(X)) for part in parts))
        joined = stacked(results) if len(results) > 1 else results[0]
        return joined if with_std else joined[0]

    def posterior(self, X: Any, level: Any = None, trend: Any = None, include_noise: bool = False) -> Posterior:
        """The posterior of the mean response or, with `include_noise`, of one new run or measurement."""
        return self._posterior(replace(self._query(X, level, trend), include_noise=bool(include_noise)), X)

    def discrepancy(self, X: Any, level: Any = None, trend: Any = None) -> Posterior:
        """The posterior of Y_l - rho_l Y_(l-1): what a level adds to the one below, with rho_l as in `rho_`."""
        if self._columns.size > 1:
            return ColumnsPosterior([one.discrepancy(X, level, trend) for one in self.estimators_])
        query = self._query(X, level, trend)
        found = query.level.unique().tolist() or [len(self.levels_) - 1]
        if len(found) > 1 or found[0] == 0:
            raise InputError(
                f"A discrepancy is between a level and the one below, so level must be one of {self.levels_[1:]}."
                if len(self.levels_) > 1
                else "This model has one level, so it has no discrepancy. Fit it with level=.",
                argument="level",
            )
        return self._posterior(replace(query, less_below=float(self.rho_[found[0] - 1])), X)

    def _posterior(self, query: Query, X: Any) -> Posterior:
        own = replace(query, x=query.x.clone())  # it is read again later, when the caller may have changed X
        parts = [
            Posterior(one.mixture, own, one.noise_surfaces() if own.include_noise else [], device_of(X), self.progress)
            for one in self._states
        ]
        return ColumnsPosterior(parts) if len(parts) > 1 else parts[0]

    def gradient(self, X: Any, level: Any = None, trend: Any = None) -> tuple[Any, Any]:
        """The slopes of the mean and of the variance along each input, (m, d) each. A trend must be a function."""
        parts = [slopes(state, X, level, trend) for state in self._states]
        by_mean, by_variance = stacked(parts) if len(parts) > 1 else parts[0]
        return like_input(by_mean, device_of(X)), like_input(by_variance, device_of(X))

    def loo(self, level: Any = None) -> "LeaveOneOut":
        """Each site of a level, the top one by default, predicted from all the other sites, in closed form."""
        from mfgp.diagnostics._loo import leave_one_out  # the diagnostics are built on this module

        return leave_one_out(self._fitted, level)

    def summary(self) -> str:
        """What was fitted and chosen, the estimates, and every warning."""
        if self._columns.size == 1:
            return summarise(self._fitted)
        return "\n\n".join(f"Column {self._columns.label(j)}\n{summarise(one)}" for j, one in enumerate(self._states))

    def to_gpytorch(self) -> gpytorch.models.ExactGP:
        """The leading candidate as a stock ExactGP in eval mode, on the scale of the transformed response.

        Its inputs are rows of [x, trend columns, level index], where each category is a column of 1 and 0. Its mean
        is the fitted trend, taken as known.
        """
        return to_stock_model(self._fitted)

    def to_botorch(self) -> Any:
        """The top level as a BoTorch model, for its acquisition functions. It needs the `botorch` extra."""
        require("botorch", "botorch")
        from mfgp._interop.botorch_model import to_botorch

        return to_botorch(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mfgp.load` opens on any device."""
        kriging_file.write(path, self.get_params(deep=False), self._columns, self._states)

    @property
    def estimators_(self) -> list[Self]:
        """The model of each column, present only after a fit to several. Changing one leaves this model as it is."""
        if self._columns.size == 1:
            raise AttributeError("estimators_ is set only by a fit to a y of several columns.")
        return [copy.copy(self)._adopt(Columns(), [state]) for state in self._states]

    @property
    def levels_(self) -> list[Label]:
        """The level labels, cheapest first."""
        return list(self._schema.levels)

    @property
    def n_features_in_(self) -> int:
        return self._schema.inputs

    @property
    def feature_names_in_(self) -> Any:
        """Present only after a fit to a frame."""
        if self._schema.input_names is None:
            raise AttributeError("feature_names_in_ is set only by a fit to a frame with named columns.")
        return np.array(self._schema.input_names, dtype=object)

    @property
    def trend_names_(self) -> dict[Label, list[str]]:
        schema = self._schema
        return {schema.levels[block.level]: list(block.names) for block in schema.trends}

    @property
    def n_sites_(self) -> int:
        return len(self._fitted.sites)

    @property
    def hyperparameters_(self) -> list[dict[str, Any]]:
        """A dict for each level, in the form that `fixed` takes."""
        leader = self._fitted.leader
        return by_level(leader.architecture, leader.scaling, leader.theta)

    @property
    def rho_(self) -> Any:
        """The (L - 1,) factors from each level to the next."""
        leader = self._fitted.leader
        return in_user_units(leader.architecture, leader.scaling, leader.theta)[leader.architecture.rho]

    @property
    def beta_(self) -> Any:
        """Level 0's constant and trend coefficients, then level 1's, and so on."""
        return user_beta(self._fitted)

    @property
    def log_likelihood_(self) -> float:
        """The Gaussian log likelihood of the sites' means in y's units, whatever the objective."""
        return self._fitted.leader.log_likelihood

    @property
    def aic_(self) -> float:
        return information_criteria(self._fitted)[0]

    @property
    def bic_(self) -> float:
        return information_criteria(self._fitted)[1]
