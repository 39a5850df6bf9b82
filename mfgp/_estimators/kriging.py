"""The estimator."""

import copy
import math
import os
import warnings
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import gpytorch
import torch
from sklearn.base import MultiOutputMixin

from mfgp._base.checks import positive_number, require_executor
from mfgp._base.errors import ExtrapolationWarning, FitWarning, InputError
from mfgp._base.extras import require
from mfgp._data.levels import Label, Order, one_level
from mfgp._data.limits import limits_by_output
from mfgp._data.observations import further_observations
from mfgp._data.outside import outside_message
from mfgp._data.transform import Transform
from mfgp._estimators.base import (
    Estimator,
    WriteOnlyTransform,
    response_names,
    schema_of,
    state_of,
    view_of,
    views_of,
    with_state,
)
from mfgp._estimators.fit_tasks import fit_tasks_of, options_by_output, settled
from mfgp._interop.gpytorch_model import to_stock_model
from mfgp._models.batches import fit_tasks
from mfgp._models.check import Check
from mfgp._models.columns import Columns, ColumnsPosterior, stacked
from mfgp._models.fitted import FittedKriging
from mfgp._models.geometry_in_words import directions_of
from mfgp._models.leave_one_out import LeaveOneOut
from mfgp._models.noise import with_noise
from mfgp._models.parts import CandidateModel, candidate_model, kernel_of, likelihood_of
from mfgp._models.posterior import Posterior
from mfgp._models.prediction import predict_here, predict_on
from mfgp._models.queries import Query, device_of, like_input
from mfgp._models.slopes import slopes
from mfgp._models.spec.hyperparameters import Fixed
from mfgp._models.summary import order_of
from mfgp._models.tasks import Task
from mfgp._persist import kriging_file
from mfgp._persist.archive import write_archive
from mfgp.kernels import AutoregressiveKernel

_MOST_COLUMNS = 100


class Kriging(MultiOutputMixin, Estimator[FittedKriging]):
    """Stochastic, multi-fidelity kriging: Y_l(x) = rho_l Y_(l-1)(x) + f_l(x)'b_l + M_l(x), observed with noise.

    By default it averages several kernels, links and relations between the levels. Options are checked by `fit`.

    Args:
        kernel: "auto"; a name ("gaussian", "matern52", "matern32", "exponential", "rational_quadratic",
            "additive"); a GPyTorch kernel, which sees the inputs scaled to the unit cube; a list of these by level;
            or one `mfgp.kernels.AutoregressiveKernel` for all the levels, such as a model's `kernel_`.
        likelihood: The shape of the noise that is not given: "gaussian", "gamma", "poisson", "bernoulli", "student",
            an object of `mfgp.likelihoods`, or "auto" to choose. "gaussian" also keeps outliers in.
        transform: The link on the mean: "auto", "none", "log", a Box-Cox power from -5 to 5, or a `transform_`.
        limits: (low, high) that the mean response cannot pass, with None for an open side or for both. "auto"
            takes those of the likelihood, or 0 and 1 or 100 where the data pile up against them. A dict by name or
            position gives each column of y its own.
        log_inputs: The names or positions of inputs to model on a log scale, or None. "auto" tries that for
            positive inputs that span decades.
        objective: "map" (REML with weak priors), "reml" or "ml".
        noise: Variances from replications are "smooth" (modelled over x) or plain "sample" variances.
        coefficients: Those of the trend columns are "constant", or "varying" over x as Gaussian processes. "auto"
            weighs both where the kernel is "auto", and is otherwise "constant".
        fusion: How a level depends on the one below: "linear", as in the formula above; or "nonlinear", as any smooth
            function of it and of x, with a link of its own. "auto" weighs both where the kernel is "auto".
        solver: "exact", "vecchia" (a nearest-neighbour approximation for large designs), or "auto" to choose by size.
        optimizer: "lbfgs", "adam", or "auto", which is L-BFGS under the exact solver.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]".
        random_state: A seed or NumPy generator, for the starting points and subsets.
        levels: The level labels, cheapest first, where they have no natural order. A set in the list holds cheap
            models with no order among them, as in [{"panel", "euler"}, "rans"].
        estimation: "joint", or "levelwise" for one level after another.
        fixed: Hyperparameters to hold, in the data's units: a dict such as {"lengthscale": 0.3} for all levels, or
            a list of dicts by level, as in `hyperparameters_`. NaN leaves an entry free.
        n_starts: Starting points for the optimiser; by default it depends on the objective and the size.
        max_iter: The most steps from each start.
        uncertainty: "full" intervals carry the hyperparameters' uncertainty and "plugin" ones do not; "auto" is
            "full" under MAP.
        progress: Show progress bars on standard error during long work.

    Examples:
        >>> import numpy as np
        >>> from mfgp import Kriging
        >>> x = np.linspace(0, 1, 12)
        >>> model = Kriging().fit(x, np.sin(5 * x), noise_var=1e-4)
        >>> model.predict([0.3]).round(1).tolist()
        [1.0]
    """

    transform: Any = WriteOnlyTransform()

    def __init__(
        self,
        *,
        kernel: Any = "auto",
        likelihood: Any = "auto",
        transform: str | float | Transform = "auto",
        limits: Any = "auto",
        log_inputs: Any = "auto",
        objective: str = "map",
        noise: str = "smooth",
        coefficients: str = "auto",
        fusion: str = "auto",
        solver: str = "auto",
        optimizer: str = "auto",
        device: str | torch.device = "auto",
        random_state: Any = 0,
        levels: Order | None = None,
        estimation: str = "joint",
        fixed: Fixed = None,
        n_starts: int | None = None,
        max_iter: int | None = None,
        uncertainty: str = "auto",
        progress: bool = False,
    ) -> None:
        self.kernel = kernel
        self.likelihood = likelihood
        self.transform = transform
        self.limits = limits
        self.log_inputs = log_inputs
        self.objective = objective
        self.noise = noise
        self.coefficients = coefficients
        self.fusion = fusion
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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    @classmethod
    def classic(cls, **overrides: Any) -> Self:
        """Make an estimator with the papers' settings: all is Gaussian and unbounded, with ML and sample variances.

        Args:
            **overrides: Any options of `Kriging`.

        Returns:
            The unfitted estimator.
        """
        plain: dict[str, Any] = {"likelihood": "gaussian", "transform": "none", "limits": None, "log_inputs": None}
        return cls(**{"kernel": "gaussian", "objective": "ml", "noise": "sample", **plain, **overrides})

    def fit(
        self,
        X: Any,
        y: Any,
        level: Any = None,
        noise_var: Any = None,
        trend: Any = None,
        *,
        levels: Order | None = None,
        noise_cov: Any = None,
        replicate: Any = None,
        gradient: Any = None,
        gradient_var: Any = None,
        coarseness: Any = None,
        count: Any = None,
    ) -> Self:
        """Fit to a table of runs.

        Args:
            X: (n, d) array, tensor or frame; 1-D for one input. Frames are matched by column name from then on. A
                column of words, or of a categorical type, is an input with categories.
            y: The n responses; or (n, k), for one model a column in `estimators_` and a last axis of k in results.
                `noise_var`, `noise_cov` and `gradient_var` may then have such an axis, and `gradient` must.
            level: Each row's level; larger is more trusted. Designs need not be nested.
            noise_var: The variance of each `y` as given, so of the mean where `y` is a mean: 0 is exact and NaN is
                unknown. Rows of unknown noise that share x and level are replications; a level without those gets
                one learned variance.
            trend: (n, p) values or a function of X, for level 0; or a dict of these by level. Values must be given
                again at each prediction, and a function is remembered. Every level also has a constant.
            levels: Overrides the option of that name. low/medium/high, coarse/medium/fine and sim/real need none.
            noise_cov: The (n, n) covariance of the noise, in place of `noise_var`.
            replicate: Each row's random-number stream, as a number or text; a missing label is a stream of its own.
                The covariance of the noise across sites and levels is estimated from runs that share streams.
            gradient: The (n, d) observed slopes of y along each input; NaN is not observed. A frame is matched by
                name if it uses the inputs' names, and otherwise by position.
            gradient_var: Their variances, as one number or (n, d); 0 is exact. By default they come from replications.
            coarseness: Each row's mesh size, time step or 1 / run length, with two or more distinct values. The error
                is taken to vanish as a learned power of it, and predictions are at 0 by default.
            count: The number of runs that each y is the mean of. Where it is over 1, `noise_var` is that mean's
                variance as those runs estimate it, their sample variance over the count, or else NaN.

        Returns:
            This estimator, fitted.

        Raises:
            InputError: An option or argument is bad. The message names it, and the estimator is left as it was.

        Warns:
            TrustWarning: The model fails its `check`.
            WildRunWarning: A few runs were left out.
            FitWarning: Something else about the fit needs a look. `summary()` repeats every warning.
        """
        more = {"noise_cov": noise_cov, "replicate": replicate, "gradient": gradient, "gradient_var": gradient_var}
        data = {"X": X, "y": y, "level": level, "noise_var": noise_var, "trend": trend, "levels": levels, **more}
        if (size := Columns.of(y).size) > _MOST_COLUMNS:  # before the work, which may take hours
            advice = "If they are one curve or field, FieldKriging (--model field) fits them together, and far faster."
            warnings.warn(
                f"y has {size:,} columns, and each gets a model of its own. {advice}", FitWarning, stacklevel=2
            )
        columns, tasks = fit_tasks_of(vars(self), data | {"coarseness": coarseness, "count": count})
        return with_state(self, columns, settled(columns, fit_tasks(tasks, self.progress), ()))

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
        coarseness: Any = None,
        count: Any = None,
        refit: bool = False,
    ) -> Self:
        """Add rows to the model, in place, keeping its candidates, weights and hyperparameters.

        A level of few sites has no hyperparameters to keep, and is integrated again. Rows that rule out an automatic
        choice cause a refit: a negative y under a log, a run on the wrong side of a front, or so many sites
        that optimising should take over.

        Args:
            X: The new rows' inputs, as for `fit`.
            y: Their responses.
            level: Their levels; the top one by default.
            noise_var: Their variances, as for `fit`.
            trend: Their trend columns, unless the model holds the function.
            noise_cov: The covariance of their noise, which is taken as independent of the earlier rows'.
            replicate: Their random-number streams, which may be those of earlier rows.
            gradient: Their observed slopes.
            gradient_var: The variances of those.
            coarseness: Theirs, if the model was fitted with one.
            count: The number of runs that each y is the mean of, as for `fit`.
            refit: Fit all the rows afresh, with the estimator's present options. A GPyTorch kernel keeps its unit cube.

        Returns:
            This estimator.

        Raises:
            InputError: The model is not fitted, or an argument is bad. The model is left as it was.
        """
        (columns, before), tasks = state_of(self), []
        data = {"X": X, "y": y, "level": level, "noise_var": noise_var, "trend": trend, "count": count}
        data |= {"noise_cov": noise_cov, "replicate": replicate}
        data |= {"gradient": gradient, "gradient_var": gradient_var, "coarseness": coarseness}
        by_column = options_by_output(vars(self), response_names(self)) if refit else []
        for index, (old, part) in enumerate(zip(before, columns.split(data), strict=True)):
            options = old.for_refit(by_column[index]) if refit else old.options
            with columns.blaming(index):
                more = with_noise(further_observations(old.schema, span=old.x_span, **part), options)
            rows = old.observations.followed_by(more) if refit else more
            tasks.append(Task(old.schema, rows, options, None if refit else old))
        return with_state(self, columns, settled(columns, fit_tasks(tasks, self.progress), () if refit else before))

    def predict(
        self,
        X: Any,
        level: Any = None,
        trend: Any = None,
        return_std: bool = False,
        *,
        coarseness: Any = None,
        executor: Executor | None = None,
    ) -> Any:
        """Predict the mean response.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, or one for each point; the top one by default.
            trend: The trend columns at X, unless the model holds the function.
            return_std: Also give its standard deviation.
            coarseness: One value, or one for each point, for a model fitted with it. By default 0, the exact answer.
            executor: Spreads large blocks of points over its workers.

        Returns:
            The (m,) predictions, or (mean, std).

        Raises:
            InputError: The model is not fitted, or an argument is bad.
        """
        require_executor(executor)
        query, with_std, results = views_of(self)[0].query(X, level, trend, coarseness), bool(return_std), []
        for state in views_of(self):
            if executor is None:
                parts = state.at_points(
                    len(query), lambda here: predict_here(here.mixture, query, with_std, self.progress)
                )
            else:
                parts = predict_on(executor, state, query, with_std, self.progress)
            results.append(tuple(like_input(part, device_of(X)) for part in parts))
        joined = stacked(results) if len(results) > 1 else results[0]
        return joined if with_std else joined[0]

    def posterior(
        self, X: Any, level: Any = None, trend: Any = None, include_noise: bool = False, *, coarseness: Any = None
    ) -> Posterior:
        """Give the posterior, with its intervals, covariance and sample paths.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level, or one for each point; the top one by default.
            trend: The trend columns at X, unless the model holds the function.
            include_noise: Describe one new run or measurement, and not the mean response.
            coarseness: As for `predict`.

        Returns:
            The posterior at the points.

        Raises:
            InputError: The model is not fitted, or an argument is bad.

        Warns:
            ExtrapolationWarning: Some points lie clearly outside the design.
        """
        first = views_of(self)[0]
        query = first.query(X, level, trend, coarseness)
        if message := outside_message(first.extent, like_input(query.x, None), first.schema.input_labels):
            warnings.warn(message, ExtrapolationWarning, stacklevel=2)
        return self._posterior(query, X, bool(include_noise))

    def discrepancy(self, X: Any, level: Any = None, trend: Any = None) -> Posterior:
        """Give the posterior of Y_l - rho_l Y_(l-1): what no multiple of the level below explains.

        rho_l is as in `rho_`. Under a transform, it is the slope of the one prediction on the other at the sites.

        Args:
            X: The (m, d) points. Arrays and frames give arrays; tensors give tensors, differentiable in X.
            level: One level above the cheapest; the top one by default.
            trend: The trend columns at X, unless the model holds the function.

        Returns:
            The posterior at the points.

        Raises:
            InputError: The model is not fitted, an argument is bad, or there is no level below.
        """
        if len(views_of(self)) > 1:
            return ColumnsPosterior([one.discrepancy(X, level, trend) for one in self.estimators_])
        if schema_of(self).ranks:
            raise InputError(
                "Some levels have no order among them, so there is no one level below. Predict each level instead.",
                argument="level",
            )
        query = views_of(self)[0].query(X, level, trend)
        found = query.level.unique().tolist() or [len(self.levels_) - 1]
        if len(found) > 1 or found[0] == 0:
            raise InputError(
                f"A discrepancy is between a level and the one below, so level must be one of {self.levels_[1:]}."
                if len(self.levels_) > 1
                else "This model has one level, so it has no discrepancy. Fit it with level=.",
                argument="level",
            )
        return self._posterior(replace(query, less_below=view_of(self).multiple_below(found[0])), X)

    def _posterior(self, query: Query, X: Any, include_noise: bool = False) -> Posterior:
        own = replace(query, x=query.x.clone())  # it is read again later, when the caller may have changed X
        columns = [one.posterior(own, include_noise, device_of(X), self.progress) for one in views_of(self)]
        return ColumnsPosterior(columns) if len(columns) > 1 else columns[0]

    def gradient(self, X: Any, level: Any = None, trend: Any = None, *, coarseness: Any = None) -> tuple[Any, Any]:
        """Differentiate the prediction along each input.

        Args:
            X: The (m, d) points.
            level: One level, or one for each point; the top one by default.
            trend: The trend's function, unless the model holds it. Values alone give no slope.
            coarseness: As for `predict`.

        Returns:
            The slopes of the mean and of the variance, (m, d) each.

        Raises:
            InputError: The model is not fitted, or an argument is bad.
        """
        count = len(schema_of(self).read_inputs(X))
        parts = [one.at_points(count, lambda here: slopes(here, X, level, trend, coarseness)) for one in views_of(self)]
        by_mean, by_variance = stacked(parts) if len(parts) > 1 else parts[0]
        return like_input(by_mean, device_of(X)), like_input(by_variance, device_of(X))

    def loo(self, level: Any = None) -> LeaveOneOut:
        """Predict each site of a level from all the other sites, in closed form.

        Args:
            level: The top one by default.

        Returns:
            The predictions, with their errors and coverage.

        Raises:
            InputError: The sites are too few, or y has several columns.
        """
        fitted = view_of(self)
        return fitted.leave_one_out(one_level(level, fitted.schema.levels))

    def check(self, error: float | None = None) -> Check:
        """Say how far to trust the model, and what more runs would bring.

        Args:
            error: A typical error to reach, in y's units: the root mean square over the range of the runs. The result
                then says about how many more top-level sites that takes, and where.

        Returns:
            The verdict and its evidence. `summary()` gives it too, and a fit warns if it is "unreliable".

        Raises:
            InputError: The model is not fitted, `error` is not above 0, or y has several columns.
        """
        return view_of(self).check if error is None else view_of(self).check_for(positive_number("error", error))

    def to_gpytorch(self) -> gpytorch.models.ExactGP:
        """Export the best candidate with linearly related levels as a stock GPyTorch model, on its link's scale.

        Returns:
            An `ExactGP` in evaluation mode. Its inputs are rows of [x, trend columns, level index], where each
            category is a column of 1 and 0. Its mean is the fitted trend, taken as known.

        Raises:
            InputError: The model was fitted with `gradient`, or y has several columns.
        """
        return to_stock_model(view_of(self))

    def to_botorch(self) -> Any:
        """Export the top level for BoTorch's acquisition functions. It needs the `botorch` extra.

        Returns:
            A BoTorch model, which a later `update` does not change.

        Raises:
            InputError: BoTorch is not installed, or the model has its trend only as values.
        """
        require("botorch", "botorch")
        from mfgp._interop.botorch_model import KrigingModel  # BoTorch is optional

        return KrigingModel(views_of(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, training data included, to one file that `mfgp.load` opens on any device.

        Args:
            path: The file. A failed save leaves an old one as it was.

        Raises:
            InputError: The model is not fitted or is too large, or the file cannot be written.
        """
        write_archive(path, *self._content())

    def _content(self) -> tuple[str, dict[str, Any]]:
        return kriging_file.encode(*state_of(self), self.levels is not None)

    @property
    def estimators_(self) -> list[Self]:
        """The model of each column, present only after a fit to several. Changing one leaves this model as it is."""
        if len(views_of(self)) == 1:
            raise AttributeError("estimators_ is set only by a fit to a y of several columns.")
        pairs = zip(views_of(self), limits_by_output(self.limits, response_names(self)), strict=True)
        return [with_state(copy.copy(self).set_params(limits=own), Columns(), [state]) for state, own in pairs]

    @property
    def levels_(self) -> list[Label]:
        """The level labels, cheapest first."""
        return list(schema_of(self).levels)

    @property
    def trend_names_(self) -> dict[Label, list[str]]:
        """The names of the trend columns, by the level that they enter."""
        schema = schema_of(self)
        return {schema.levels[block.level]: list(block.names) for block in schema.trends}

    @property
    def candidates_(self) -> list[CandidateModel]:
        """The models that predictions average, heaviest first."""
        return [candidate_model(view_of(self), one) for one in view_of(self).mixture.listed]

    @property
    def candidate_(self) -> CandidateModel:
        """The heaviest model of the heaviest relation between the levels, which the attributes below describe.

        If it is of the top level only, they give its linear part on top of the lower levels' own such model. The last
        rho is then its factor on the prediction below, or 0, and each level's figures are on the scale of its own link.
        """
        return candidate_model(view_of(self), view_of(self).description.candidate)

    @property
    def kernel_(self) -> AutoregressiveKernel:
        """A copy of the fitted covariance of the transformed response, on rows of [x, level] in the data's units.

        Levels count from 0, and a text input is a column of 1 and 0 for each category, in sorted order. Where
        coefficients vary, rows are [x, trend columns, level], with positive columns on the scale of `transform_`.
        Its `kernels` see x scaled to the unit cube. Parameters that the fit held are frozen.
        """
        fitted = view_of(self)
        return kernel_of(fitted.description.joint, fitted.device, fitted.options.kernel.given)

    @property
    def likelihood_(self) -> Any:
        """A copy of the family of noise or, if that is Gaussian, of the noise of the training rows in their order.

        Known and replicated variances are in y's units, and `level_noise` is on the scale of `transform_`. It leaves
        out the correlations that are estimated from `replicate`, which `to_gpytorch` has.
        """
        return likelihood_of(view_of(self), view_of(self).description.joint)

    @property
    def limits_(self) -> tuple[float | None, float | None]:
        """What the mean response cannot pass, with None for an open side."""
        low, high = (end if math.isfinite(end) else None for end in view_of(self).description.joint.limits)
        return low, high

    @property
    def log_inputs_(self) -> list[str]:
        """The names of the inputs that are on a log scale, where their lengthscales are in natural logs."""
        return list(view_of(self).log_inputs)

    @property
    def transform_(self) -> Transform:
        """The transform of the response."""
        return Transform(view_of(self).description.joint.scaling.transform)

    @property
    def hyperparameters_(self) -> list[dict[str, Any]]:
        """A dict for each level, in the form that `fixed` takes. Variances are on the scale of `transform_`."""
        return view_of(self).description.joint.hyperparameters

    @property
    def directions_(self) -> Any:
        """The (k, d) directions along which the cheapest level was found to vary, the strongest first. k is 0 if none.

        Each is a unit vector of weights on the inputs in their own units, or on their logs where `log_inputs_` says
        so. A text input has a weight for each category, in sorted order, which is that category's latent coordinate.
        """
        return directions_of(view_of(self).description.joint)

    @property
    def order_(self) -> float:
        """The order of convergence: the power of the coarseness at which the error vanishes. It needs such a fit."""
        if not schema_of(self).refined:
            raise AttributeError("order_ is set only by a fit with coarseness.")
        return order_of(view_of(self).mixture)[0]

    @property
    def rho_(self) -> Any:
        """The (L - 1,) factors from each level to the next, on the scale of `transform_`."""
        return view_of(self).description.joint.rho

    @property
    def beta_(self) -> Any:
        """Level 0's constant and trend coefficients, then level 1's, and so on, on the scale of `transform_`."""
        return view_of(self).description.joint.coefficients

    @property
    def log_likelihood_(self) -> float:
        """The Gaussian log likelihood of the sites' means in y's units, whatever the objective."""
        return view_of(self).description.joint.log_likelihood

    @property
    def aic_(self) -> float:
        """Akaike's information criterion, from `log_likelihood_`. Lower is better."""
        return view_of(self).information_criteria[0]

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion, from `log_likelihood_`. Lower is better."""
        return view_of(self).information_criteria[1]


def require_kriging(model: object) -> Kriging:
    if not isinstance(model, Kriging):
        raise InputError(
            f"model must be an instance of mfgp.Kriging, not of {type(model).__name__}. Pass one such as Kriging().",
            argument="model",
        )
    return model
