"""The estimator."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import gpytorch
import numpy as np
import torch
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from mfgp._data.levels import Label
from mfgp._data.observations import first_observations, further_observations
from mfgp._errors import InputError
from mfgp._inference.jobs import Fitting
from mfgp._io import kriging_file
from mfgp._models import fitted as fitting
from mfgp._models import marginals
from mfgp._models.fitted import Fitted
from mfgp._models.hyperparameters import Fixed, by_level, in_user_units
from mfgp._models.mixture import Query
from mfgp._models.notes import CATEGORIES, Note
from mfgp._models.options import Options
from mfgp._models.posterior import Posterior, mean_and_variance
from mfgp._models.queries import device_of, like_input, read_query
from mfgp._models.slopes import slopes
from mfgp._models.stock_model import to_stock_model
from mfgp._models.summary import information_criteria, summarise, user_beta

if TYPE_CHECKING:
    from mfgp.diagnostics import LeaveOneOut


class _NotFittedError(InputError, NotFittedError):
    """Both what mfgp's users and what scikit-learn's expect."""


class Kriging(RegressorMixin, BaseEstimator):
    """Stochastic, multi-fidelity kriging: Y_l(x) = rho_l Y_(l-1)(x) + f_l(x)'b_l + M_l(x), observed with noise.

    Args:
        kernel: "auto", "gaussian", "matern52", "matern32", "exponential", "additive", a GPyTorch kernel (which sees
            the inputs scaled to the unit cube), or a list of these by level.
        transform: "auto", "none", "log", or a Box-Cox power.
        objective: "map" (REML with weak priors), "reml" or "ml".
        noise: Variances from replications are "smooth" (modelled over x) or plain "sample" variances.
        solver: "auto" or "exact".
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
            X: (n, d) array, tensor or frame; 1-D for one input.
            y: The n responses.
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
        steps = self._fitting(X, y, level, noise_var, trend, levels=levels, **more)
        return self._adopt(fitting.complete(steps, self.progress))

    def _fitting(
        self,
        X: Any,
        y: Any,
        level: Any = None,
        noise_var: Any = None,
        trend: Any = None,
        levels: Any = None,
        **more: Any,
    ) -> Fitting[Fitted]:
        options = Options.check(vars(self))
        order = self.levels if levels is None else levels
        schema, observations = first_observations(X, y, level, trend, order, noise_var=noise_var, **more)
        return fitting.fit(schema, observations, options)

    def _adopt(self, fitted: Fitted, already_told: Iterable[Note] = ()) -> Self:
        for note in fitted.notes:
            if note not in already_told:
                warnings.warn(note.message, CATEGORIES[note.category], stacklevel=3)
        self._state = fitted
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
        old = self._fitted
        noise = {"noise_var": noise_var, "noise_cov": noise_cov, "replicate": replicate}
        span = old.leader.scaling.x_span
        more = further_observations(
            old.schema, X, y, level, trend, gradient=gradient, gradient_var=gradient_var, span=span, **noise
        )
        if refit:
            steps = fitting.fit(old.schema, old.observations.followed_by(more), Options.check(vars(self)))
        else:
            steps = fitting.extend(old, more)
        return self._adopt(fitting.complete(steps, self.progress), () if refit else old.notes)

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise _NotFittedError("This Kriging instance is not fitted yet. Call fit first.")
        return self._state

    def _query(self, X: Any, level: Any, trend: Any) -> Query:
        return read_query(self._fitted.schema, X, level, trend, self._fitted.leader.scaling.x_span)

    def predict(self, X: Any, level: Any = None, trend: Any = None, return_std: bool = False) -> Any:
        """The mean response, or (mean, std), at one level or at a level for each row; the top one by default."""
        query, mixture, device = self._query(X, level, trend), self._fitted.mixture, device_of(X)
        if not return_std:
            return like_input(mixture.mean(query, self.progress), device)
        mean, variance = mean_and_variance(mixture, query, self.progress)
        return like_input(mean, device), like_input(marginals.root(variance), device)

    def posterior(self, X: Any, level: Any = None, trend: Any = None, include_noise: bool = False) -> Posterior:
        """The posterior of the mean response or, with `include_noise`, of one new run or measurement."""
        return self._posterior(replace(self._query(X, level, trend), include_noise=bool(include_noise)), X)

    def discrepancy(self, X: Any, level: Any = None, trend: Any = None) -> Posterior:
        """The posterior of Y_l - rho_l Y_(l-1): what a level adds to the one below, with rho_l as in `rho_`."""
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
        surfaces = self._fitted.noise_surfaces() if query.include_noise else []
        own = replace(query, x=query.x.clone())  # it is read again later, when the caller may have changed X
        return Posterior(self._fitted.mixture, own, surfaces, device_of(X), self.progress)

    def gradient(self, X: Any, level: Any = None, trend: Any = None) -> tuple[Any, Any]:
        """The slopes of the mean and of the variance along each input, (m, d) each. A trend must be a function."""
        by_mean, by_variance = slopes(self._fitted, X, level, trend)
        return like_input(by_mean, device_of(X)), like_input(by_variance, device_of(X))

    def loo(self, level: Any = None) -> "LeaveOneOut":
        """Each site of a level, the top one by default, predicted from all the other sites, in closed form."""
        from mfgp.diagnostics._loo import leave_one_out  # the diagnostics are built on this module

        return leave_one_out(self._fitted, level)

    def summary(self) -> str:
        """What was fitted and chosen, the estimates, and every warning."""
        return summarise(self._fitted)

    def to_gpytorch(self) -> gpytorch.models.ExactGP:
        """The leading candidate as a stock ExactGP in eval mode, on the scale of the transformed response.

        Its inputs are rows of [x, trend columns, level index]. Its mean is the fitted trend, taken as known.
        """
        return to_stock_model(self._fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mfgp.load` opens on any device."""
        kriging_file.write(path, self.get_params(deep=False), self._fitted)

    @property
    def levels_(self) -> list[Label]:
        """The level labels, cheapest first."""
        return list(self._fitted.schema.levels)

    @property
    def n_features_in_(self) -> int:
        return self._fitted.schema.inputs

    @property
    def feature_names_in_(self) -> Any:
        """Present only after a fit to a frame."""
        if self._fitted.schema.input_names is None:
            raise AttributeError("feature_names_in_ is set only by a fit to a frame with named columns.")
        return np.array(self._fitted.schema.input_names, dtype=object)

    @property
    def trend_names_(self) -> dict[Label, list[str]]:
        schema = self._fitted.schema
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


def load(
    path: str | os.PathLike[str], *, device: str | torch.device = "auto", kernel: Any = None, trend: Any = None
) -> Kriging:
    """Open a saved model.

    A file holds no code. So pass again, as `kernel`, a kernel class of your own; and, as `trend`, a trend function
    (or pass that to each prediction).
    """
    parameters, fitted = kriging_file.read(path, device, kernel, trend)
    return Kriging(**parameters)._adopt(fitted, fitted.notes)
