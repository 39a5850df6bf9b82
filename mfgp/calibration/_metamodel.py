"""The metamodel, the posterior that it gives and that hands it back, and calibration in one call."""

import copy
from typing import Any, Self

import numpy as np
import torch

from mfgp._base.checks import count_of, require_choice, seed_of
from mfgp._base.errors import InputError
from mfgp._base.words import figure, table
from mfgp._inference.devices import resolve_device
from mfgp.calibration._autoregression import ARCoefficients
from mfgp.calibration._checks import of_samples, warn_of
from mfgp.calibration._forecast import Draws, Forecast
from mfgp.calibration._paths import read_series
from mfgp.calibration._procedures import PROCEDURES, Procedure, Request, read_request
from mfgp.calibration._simulated import SimulatedPaths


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
        simulated = _read_simulated(theta, paths, self.order, self.method)
        device, seed = resolve_device(self.device), seed_of(self.random_state)
        self._state = PROCEDURES[self.method](simulated, device=device, random_state=seed)
        return self

    @property
    def _procedure(self) -> Procedure:
        if "_state" not in vars(self):
            raise InputError("This ARMetamodel is not fitted yet. Call fit first.")
        return self._state

    def predict(self, theta: Any) -> ARCoefficients:
        """The coefficients at m points: `constant` and `variance` are (m,), and `alpha` is (m, order)."""
        points, model = self._procedure.simulated.points(theta), self._procedure.coefficients
        return model.decode(np.column_stack([surface.predict(points) for surface in model.surfaces]))

    def sample(self, theta: Any, n: int = 1, random_state: Any = None) -> ARCoefficients:
        """n joint draws of the coefficients at m points, with a first axis of n. None gives fresh draws."""
        points, model = self._procedure.simulated.points(theta), self._procedure.coefficients
        generator = np.random.default_rng(seed_of(random_state))
        return model.decode(np.stack([one.posterior(points).sample(n, generator) for one in model.surfaces], axis=-1))

    def forecast(self, theta: Any, history: Any, steps: int = 1, *, n_samples: int = 4000) -> Forecast:
        """The simulator's outputs after `history`, at one point; or mixed evenly over the rows of `theta`."""
        simulated = self._procedure.simulated
        points, past = simulated.points(theta), read_series(history, "history", simulated.order)
        generator = np.random.default_rng(seed_of(self.random_state))
        repeated = np.resize(generator.permutation(points), (count_of("n_samples", n_samples), points.shape[1]))
        return Forecast(self._procedure.coefficients.futures(repeated, past, count_of("steps", steps), generator))

    def calibrate(
        self, real: Any, *, prior: Any = None, n_samples: int | None = None, discrepancy_order: int | None = None
    ) -> "Calibration":
        """The posterior of the parameters. The arguments are those of `mfgp.calibrate`."""
        procedure = self._procedure
        request = read_request(procedure.simulated, procedure.method, real, prior, n_samples, discrepancy_order)
        return Calibration(copy.copy(self), procedure, request, seed_of(self.random_state))


class Calibration(Draws):
    """What real data say of a simulator's d parameters. Made by `mfgp.calibrate` and `ARMetamodel.calibrate`.

    `samples` is (n, d); `mean`, `std` and the ends of `interval` are (d,).
    """

    def __init__(self, _metamodel: ARMetamodel, _procedure: Procedure, _request: Request, _seed: int) -> None:
        self._metamodel, self._procedure, self._seed = _metamodel, _procedure, _seed
        self._condition(_request)

    def _condition(self, request: Request) -> None:
        outcome = self._procedure.run(request, np.random.default_rng(self._seed))
        sampled = of_samples(self._procedure.simulated, outcome.samples, outcome.effective_size, request.n_samples)
        doubts = [*outcome.doubts, *sampled]
        warn_of(doubts)  # first, since a filter may turn a warning into an error
        self._request, self._outcome, self._samples = request, outcome._replace(doubts=doubts), outcome.samples

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {mean:.4g}" for name, mean in zip(self.names, self.mean, strict=True))
        return f"<Calibration: {means}>"

    @property
    def names(self) -> list[str]:
        """The columns of theta if it was a frame, or else theta0, theta1 and so on."""
        return list(self._procedure.simulated.names)

    @property
    def metamodel(self) -> ARMetamodel:
        return self._metamodel

    @property
    def effective_sample_size(self) -> float:
        """Of the importance weights that `samples` were drawn by."""
        return self._outcome.effective_size

    @property
    def p_value(self) -> float | None:
        """Near 0 if the simulator cannot reproduce the real data. None under the paper's procedure."""
        return self._outcome.p_value

    @property
    def discrepancy(self) -> ARCoefficients | None:
        """The autoregression of the one-step errors under the paper's procedure, and otherwise None."""
        if (found := self._outcome.discrepancy) is None:
            return None
        return ARCoefficients(np.zeros(()), found.phi.copy(), np.array(found.variance))

    def update(self, values: Any) -> Self:
        """Append observations to the real path, or to the last of several. It works in place, and fits nothing."""
        *others, last = self._request.real
        longer = np.concatenate([last, read_series(values, "values", 0)])
        self._condition(self._request._replace(real=[*others, longer]))
        return self

    def forecast(self, steps: int = 1) -> Forecast:
        """The next outputs of the real path, or of the last of several: one future for each row of `samples`."""
        steps, history = count_of("steps", steps), self._request.real[-1]
        generator = np.random.default_rng([self._seed, len(history)])
        if (discrepancy := self._outcome.discrepancy) is None:
            return Forecast(self._procedure.coefficients.futures(self._samples, history, steps, generator))
        drawn = self._procedure.coefficients.draw(self._samples, generator)
        return Forecast(discrepancy.futures(drawn, history, steps, generator))

    def summary(self) -> str:
        """The data, the estimates with 95% intervals, and every warning."""
        simulated, outcome = self._procedure.simulated, self._outcome
        estimates = zip(self.names, self.mean, self.std, *self.interval(), strict=True)
        rows = [[name, *map(figure, values)] for name, *values in estimates]
        lines = [
            f"Calibration to {sum(map(len, self._request.real)):,} real values, from {len(simulated.paths):,} "
            f"simulated paths at {len(simulated.sites):,} design points, with order {simulated.order}",
            table([["parameter", "mean", "std", "2.5%", "97.5%"], *rows]),
            f"Effective sample size: {outcome.effective_size:,.0f}",
        ]
        if outcome.p_value is not None:
            lines.append(f"Fit to the real data: p = {outcome.p_value:.2g}")
        if outcome.discrepancy is not None:
            lines.append(f"The paper's procedure, with a discrepancy of order {len(outcome.discrepancy.phi)}")
        return "\n".join([*lines, *(f"CalibrationWarning: {doubt}" for doubt in outcome.doubts)])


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
    # Bad input is refused before the work of fitting.
    simulated = _read_simulated(theta, paths, order, method)
    prior = read_request(simulated, method, real, prior, n_samples, discrepancy_order).prior
    metamodel = ARMetamodel(order=order, method=method, device=device, random_state=random_state).fit(theta, paths)
    return metamodel.calibrate(real, prior=prior, n_samples=n_samples, discrepancy_order=discrepancy_order)


def _read_simulated(theta: Any, paths: Any, order: Any, method: Any) -> SimulatedPaths:
    require_choice("method", method, tuple(PROCEDURES))
    return SimulatedPaths.read(theta, paths, count_of("order", order))
