"""The metamodel, and calibration in one call."""

import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, require_choice, seed_of
from mfgp._base.errors import InputError
from mfgp._estimators.kriging import Kriging
from mfgp._inference.devices import resolve_device
from mfgp.calibration._autoregression import ARCoefficients
from mfgp.calibration._coefficients import Coefficients, fit_by_path, fit_pooled
from mfgp.calibration._design import Design
from mfgp.calibration._forecast import Forecast
from mfgp.calibration._paths import read_real, read_series
from mfgp.calibration._priors import Prior, read_prior
from mfgp.calibration._procedures import Paper, Synthetic
from mfgp.calibration._result import Calibration
from mfgp.calibration._synthetic import Sampling, fit_sampling
from mfgp.calibration._windows import longest_window, window_lengths

_SAMPLES = {"synthetic": 4000, "paper": 1000}


@dataclass(frozen=True)
class _Fitted:
    method: str
    design: Design
    template: Kriging
    coefficients: Coefficients
    samplings: dict[int, Sampling] = field(default_factory=dict)  # by length of window, as real data need them

    def synthetic(self, real_length: int) -> Synthetic:
        lengths = window_lengths(real_length, longest_window(self.design))
        if missing := [length for length in lengths if length not in self.samplings]:
            self.samplings.update(zip(missing, fit_sampling(self.design, missing, self.template), strict=True))
        return Synthetic([self.samplings[length] for length in lengths])


class _Request(NamedTuple):
    """The arguments of a calibration, checked."""

    real: list[Array]
    prior: Prior
    n_samples: int
    discrepancy_order: int | None

    @classmethod
    def read(cls, design: Design, method: str, real: Any, prior: Any, count: Any, lags: Any) -> "_Request":
        if lags is not None and method != "paper":
            raise InputError("discrepancy_order needs method='paper'. Leave it out.", argument="discrepancy_order")
        return cls(
            read_real(real, design.order),
            read_prior(prior, design),
            _SAMPLES[method] if count is None else count_of("n_samples", count, least=2),
            None if lags is None else count_of("discrepancy_order", lags, least=0),
        )


class ARMetamodel:
    """A simulator's output as an autoregression whose coefficients are kriged over its parameters.

    Args:
        order: The number of lags.
        method: "synthetic" pools each design point's paths, and calibrates by a synthetic likelihood. "paper" is
            the procedure of Xie, Zhang and Zhang.
        device: "auto" (CUDA when present), "cpu" or "cuda[:N]", for the kriging.
        random_state: Seeds the fit and the sampling of posteriors. None gives fresh draws.
    """

    def __init__(
        self, *, order: int = 1, method: str = "synthetic", device: str | torch.device = "auto", random_state: Any = 0
    ) -> None:
        self.order = order
        self.method = method
        self.device = device
        self.random_state = random_state

    def __repr__(self) -> str:
        return f"ARMetamodel(order={self.order!r}, method={self.method!r})"

    def fit(self, theta: Any, paths: Any) -> Self:
        """Fit to n simulated paths.

        Args:
            theta: (n, d) array, tensor or frame; 1-D for one parameter. Equal rows are replications.
            paths: An (n, length) table, in which NaN may pad the end of a row, or a list of n paths.
        """
        return self._fit(self._read(theta, paths))

    def _read(self, theta: Any, paths: Any) -> Design:
        require_choice("method", self.method, tuple(_SAMPLES))
        return Design.read(theta, paths, count_of("order", self.order))

    def _fit(self, design: Design) -> Self:
        options: dict[str, Any] = {"device": resolve_device(self.device), "random_state": seed_of(self.random_state)}
        if self.method == "paper":
            template, fit = Kriging.classic(**options), fit_by_path
        else:
            template, fit = Kriging(kernel="matern52", transform="none", **options), fit_pooled
        self._state = _Fitted(self.method, design, template, fit(design, template))
        return self

    @property
    def _fitted(self) -> _Fitted:
        if "_state" not in vars(self):
            raise InputError("This ARMetamodel is not fitted yet. Call fit first.")
        return self._state

    def predict(self, theta: Any) -> ARCoefficients:
        """The coefficients at m points: `constant` and `variance` are (m,), and `alpha` is (m, order)."""
        points, model = self._fitted.design.points(theta), self._fitted.coefficients
        return model.decode(np.column_stack([surface.predict(points) for surface in model.surfaces]))

    def sample(self, theta: Any, n: int = 1, random_state: Any = None) -> ARCoefficients:
        """n joint draws of the coefficients at m points, with a first axis of n. None gives fresh draws."""
        points, model = self._fitted.design.points(theta), self._fitted.coefficients
        generator = np.random.default_rng(seed_of(random_state))
        return model.decode(np.stack([one.posterior(points).sample(n, generator) for one in model.surfaces], axis=-1))

    def forecast(self, theta: Any, history: Any, steps: int = 1, *, n_samples: int = 4000) -> Forecast:
        """The simulator's outputs after `history`, at one point; or mixed evenly over the rows of `theta`."""
        fitted = self._fitted
        points, past = fitted.design.points(theta), read_series(history, "history", fitted.design.order)
        generator = np.random.default_rng(seed_of(self.random_state))
        repeated = np.resize(generator.permutation(points), (count_of("n_samples", n_samples), points.shape[1]))
        return Forecast(fitted.coefficients.futures(repeated, past, count_of("steps", steps), generator))

    def calibrate(
        self, real: Any, *, prior: Any = None, n_samples: int | None = None, discrepancy_order: int | None = None
    ) -> Calibration:
        """The posterior of the parameters. The arguments are those of `mfgp.calibrate`."""
        fitted = self._fitted
        return self._calibrate(_Request.read(fitted.design, fitted.method, real, prior, n_samples, discrepancy_order))

    def _calibrate(self, request: _Request) -> Calibration:
        fitted = self._fitted
        procedure: Paper | Synthetic
        if fitted.method == "paper":
            procedure = Paper(fitted.design, fitted.coefficients, request.discrepancy_order)
        else:
            procedure = fitted.synthetic(min(map(len, request.real)))
        seed = seed_of(self.random_state)
        return Calibration(copy.copy(self), procedure, request.prior, request.real, request.n_samples, seed)


def calibrate(
    theta: Any,
    paths: Any,
    real: Any,
    order: int = 1,
    *,
    prior: Any = None,
    method: str = "synthetic",
    n_samples: int | None = None,
    discrepancy_order: int | None = None,
    device: str | torch.device = "auto",
    random_state: Any = 0,
) -> Calibration:
    """The posterior of a simulator's parameters, given its sample paths and the real system's.

    Args:
        theta: The (n, d) parameters of each simulated path; 1-D for one parameter.
        paths: An (n, length) table, in which NaN may pad the end of a row, or a list of n paths.
        real: The real system's outputs in time order; or several independent paths, in the form of `paths`.
        order: The number of lags of the autoregression that describes a path.
        prior: Uniform over the design's box by default. For each parameter, in a list or a dict by name, a
            (low, high) pair, a SciPy distribution or None. Or a joint distribution with `rvs`, a table of draws, or
            a function from (m, d) points in the design's box to their log density.
        method: "synthetic", a likelihood of the real path's AR statistics; or "paper", that of Xie, Zhang and Zhang.
        n_samples: The number of posterior samples: 4,000, or 1,000 under "paper".
        discrepancy_order: Under "paper", the order of the one-step errors' autoregression. BIC chooses by default.
        device: "auto" (CUDA when present), "cpu" or "cuda[:N]", for the kriging.
        random_state: A seed or NumPy generator. None gives fresh draws.
    """
    metamodel = ARMetamodel(order=order, method=method, device=device, random_state=random_state)
    design = metamodel._read(theta, paths)
    request = _Request.read(design, method, real, prior, n_samples, discrepancy_order)  # before the work of fitting
    return metamodel._fit(design)._calibrate(request)
