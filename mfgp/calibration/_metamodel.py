"""Calibration to a time series: the metamodel, the posterior that it gives, and `calibrate`, which does both steps."""

import copy
import os
from typing import Any, Self

import numpy as np
import torch

from mfgp._base.checks import count_of, require_choice, seed_of
from mfgp._base.errors import InputError
from mfgp._data.region import generator_of
from mfgp._estimators.base import view_of
from mfgp._inference.devices import resolve_device
from mfgp.calibration import _files
from mfgp.calibration._autoregression import ARCoefficients
from mfgp.calibration._checks import of_samples, warn_of
from mfgp.calibration._forecast import Forecast, Parameters
from mfgp.calibration._paths import read_series
from mfgp.calibration._procedures import PROCEDURES, Outcome, Procedure, Request, read_request
from mfgp.calibration._simulated import SimulatedPaths


class ARMetamodel:
    """A simulator's output as an autoregression whose coefficients are kriged over its parameters.

    By default each design point gets one Burg fit to all its paths, which is less biased than an average of short fits.
    Its partial autocorrelations are kriged as Fisher's z, so every draw is stationary. Forecasts resample the simulated
    residuals, so their intervals have the simulator's skew.

    Under "paper", each path's Yule-Walker estimates are kriged with `Kriging.classic()`, and the noise is normal.

    A positive parameter is on a log scale if its design spans a factor of 30 or more, and is more even in its logs.

    Args:
        order: The number of lags of the autoregression that describes a path.
        method: "synthetic" pools each design point's paths, and calibrates by a synthetic likelihood of the real path's
            AR statistics. "paper" is the procedure of Xie, Zhang and Zhang.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]", for the kriging.
        random_state: A seed or NumPy generator, for the fit and the sampling. None gives fresh draws.

    Examples:
        >>> import numpy as np
        >>> from mfgp.calibration import ARMetamodel
        >>> from scipy.signal import lfilter
        >>> rng = np.random.default_rng(0)
        >>> def simulate(alpha):
        ...     return lfilter([1], [1, -alpha], rng.normal(size=200))
        >>> theta = np.repeat(np.linspace(0, 0.8, 5), 8)
        >>> paths = [simulate(alpha) for alpha in theta]
        >>> metamodel = ARMetamodel().fit(theta, paths)
        >>> metamodel.predict([0.3, 0.5]).alpha.shape
        (2, 1)
        >>> metamodel.forecast(0.5, history=[2.0], steps=5).samples.shape
        (4000, 5)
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
        """Fit the coefficients' surfaces to n simulated paths.

        Args:
            theta: The parameters of each simulated path, as an (n, d) array, tensor or frame; 1-D for one parameter.
                Equal rows are replications, which are optional. At least 3 rows must differ, and every parameter must
                vary.
            paths: An (n, length) table, in which NaN may pad the end of a row, or a list of n paths of any lengths.
                Each needs `3 * order + 5` values.

        Returns:
            This metamodel.

        Raises:
            InputError: If the data or an argument of the constructor are not valid, or every path is constant.
        """
        simulated = _read_simulated(theta, paths, self.order, self.method)
        resolve_device(self.device)  # to refuse a bad one before any work
        self._state = PROCEDURES[self.method](simulated, device=self.device, random_state=seed_of(self.random_state))
        return self

    @property
    def _procedure(self) -> Procedure:
        if "_state" not in vars(self):
            raise InputError("This ARMetamodel is not fitted yet. Call fit first.")
        return self._state

    def predict(self, theta: Any) -> ARCoefficients:
        """Predict the AR coefficients at m points.

        Args:
            theta: The (m, d) points. A 1-D array is m points if there is one parameter, and otherwise one point.

        Returns:
            Coefficients whose `constant` and `variance` are (m,), and whose `alpha` is (m, order).

        Raises:
            InputError: If the metamodel is not fitted, or an argument is not valid.
        """
        points, model = self._procedure.simulated.possible_points(theta), self._procedure.coefficients
        return model.decode(np.column_stack([surface.predict(model.scaled(points)) for surface in model.surfaces]))

    def sample(self, theta: Any, n: int = 1, random_state: Any = None) -> ARCoefficients:
        """Draw the AR coefficients jointly at m points, to show the metamodel's uncertainty.

        Args:
            theta: The (m, d) points. A 1-D array is m points if there is one parameter, and otherwise one point.
            n: The number of draws.
            random_state: A seed or NumPy generator. None gives fresh draws.

        Returns:
            Coefficients whose `constant` and `variance` are (n, m), and whose `alpha` is (n, m, order).

        Raises:
            InputError: If the metamodel is not fitted, or an argument is not valid.
        """
        points, model = self._procedure.simulated.possible_points(theta), self._procedure.coefficients
        generator = generator_of(random_state)
        draws = [
            one.posterior(one.query(model.scaled(points))).sample(n, generator) for one in map(view_of, model.surfaces)
        ]
        return model.decode(np.stack(draws, axis=-1))

    def forecast(self, theta: Any, history: Any, steps: int = 1, *, n_samples: int = 4000) -> Forecast:
        """Forecast the simulator's next outputs at given parameters.

        Args:
            theta: One point, or (m, d) points to mix evenly.
            history: The outputs so far, in time order. At least `order` are needed.
            steps: How many outputs to forecast.
            n_samples: How many futures to draw.

        Returns:
            The futures, with their mean and intervals at each step.

        Raises:
            InputError: If the metamodel is not fitted, or an argument is not valid.
        """
        simulated = self._procedure.simulated
        points, past = simulated.possible_points(theta), read_series(history, "history", simulated.order)
        generator = generator_of(self.random_state)
        repeated = np.resize(generator.permutation(points), (count_of("n_samples", n_samples), points.shape[1]))
        return Forecast(self._procedure.coefficients.futures(repeated, past, count_of("steps", steps), generator))

    def calibrate(
        self, real: Any, *, prior: Any = None, n_samples: int | None = None, discrepancy_order: int | None = None
    ) -> "Calibration":
        """Find the posterior of the parameters, given the real system's paths.

        The default method fits surfaces once for each length of window, and keeps them for later calls.

        Args:
            real: The real system's outputs in time order; or several independent paths, in the form of `paths`. Each
                needs `3 * order + 5` values.
            prior: Uniform over the design's box by default, in the logs of a parameter on a log scale.
                `mfgp.calibrate` lists the other forms.
            n_samples: The number of posterior samples. The default is 4,000, or 1,000 under "paper".
            discrepancy_order: Under "paper" only, the order of the one-step errors' autoregression. By default BIC
                chooses from 0 to 5. The paper's forecasts use 1.

        Returns:
            The posterior, which can also forecast the real path and take more of it.

        Raises:
            InputError: If the metamodel is not fitted, or an argument is not valid.

        Warns:
            CalibrationWarning: If the real data do not suit the design, or the posterior was sampled poorly.
        """
        procedure = self._procedure
        request = read_request(procedure.simulated, procedure.method, real, prior, n_samples, discrepancy_order)
        return Calibration(copy.copy(self), procedure, request, seed_of(self.random_state))


class Calibration(Parameters):
    """The posterior of a simulator's d parameters, as equally weighted draws.

    `mfgp.calibrate` and `ARMetamodel.calibrate` make it. `samples` is (n_samples, d). `mean`, `std` and the ends of
    `interval` are (d,), in the order of `names`.
    """

    def __init__(
        self,
        _metamodel: ARMetamodel,
        _procedure: Procedure,
        _request: Request,
        _seed: int,
        _known: Outcome | None = None,
    ) -> None:
        self._metamodel, self._procedure, self._seed = _metamodel, _procedure, _seed
        self._design = _procedure.simulated
        if _known is None:
            self._condition(_request)
        else:
            self._request, self._outcome, self._samples = _request, _known, _known.samples

    def _condition(self, request: Request) -> None:
        outcome = self._procedure.run(request, np.random.default_rng(self._seed))
        sampled = of_samples(self._procedure.simulated, outcome.samples, outcome.effective_size, request.n_samples)
        doubts = [*outcome.doubts, *sampled]
        warn_of(doubts)  # first, since a filter may turn a warning into an error
        self._request, self._outcome, self._samples = request, outcome._replace(doubts=doubts), outcome.samples

    @property
    def metamodel(self) -> ARMetamodel:
        """The fitted metamodel, which can forecast at other parameters and calibrate to other data."""
        return self._metamodel

    @property
    def effective_sample_size(self) -> float:
        """The effective number of distinct draws among `samples`, by Kish's formula.

        Under the paper's procedure, it is that of the weights that `samples` were drawn by.
        """
        return self._outcome.effective_size

    @property
    def p_value(self) -> float | None:
        """The posterior predictive probability of statistics as unusual as the real ones.

        It is near 0 if the simulator cannot reproduce the real data, and None under the paper's procedure.
        """
        return self._outcome.p_value

    @property
    def discrepancy(self) -> ARCoefficients | None:
        """The autoregression of the one-step errors under the paper's procedure, and otherwise None."""
        if (found := self._outcome.discrepancy) is None:
            return None
        return ARCoefficients(np.zeros(()), found.phi.copy(), np.array(found.variance))

    def update(self, values: Any) -> Self:
        """Append observations to the real path, or to the last of several, and renew the posterior.

        It works in place, and fits nothing, except once after `mfgp.load`.

        Args:
            values: One new output, or several in time order.

        Returns:
            This calibration.

        Raises:
            InputError: If `values` are not one path of finite numbers. The posterior is then unchanged.

        Warns:
            CalibrationWarning: If the real data do not suit the design, or the posterior was sampled poorly.
        """
        *others, last = self._request.real
        longer = np.concatenate([last, read_series(values, "values", 0)])
        self._condition(self._request._replace(real=[*others, longer]))
        return self

    def forecast(self, steps: int = 1) -> Forecast:
        """Forecast the next outputs of the real path, or of the last of several.

        Args:
            steps: How many outputs to forecast.

        Returns:
            A forecast with one future for each row of `samples`.

        Raises:
            InputError: If `steps` is not a whole number of at least 1.
        """
        steps, history = count_of("steps", steps), self._request.real[-1]
        generator = np.random.default_rng([self._seed, len(history)])
        if (discrepancy := self._outcome.discrepancy) is None:
            return Forecast(self._procedure.coefficients.futures(self._samples, history, steps, generator))
        drawn = self._procedure.coefficients.draw(self._samples, generator)
        return Forecast(discrepancy.futures(drawn, history, steps, generator))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its metamodel and data, to one file that `mfgp.load` opens.

        A file holds no code. So if the prior was a function or an object of your own, the opened result cannot
        `update`.

        Args:
            path: The file. A failed save leaves an old one as it was.

        Raises:
            InputError: If the file cannot be written.
        """
        _files.write_calibration(path, self._procedure, self._request, self._outcome, self._seed)

    def summary(self) -> str:
        """Describe the calibration in words.

        Returns:
            Text with the size of the data, the estimates with 95% intervals, and every warning.
        """
        simulated, outcome = self._procedure.simulated, self._outcome
        lines = [
            f"Calibration to {sum(map(len, self._request.real)):,} real values, from {len(simulated.paths):,} "
            f"simulated paths at {len(simulated.sites):,} design points, with order {simulated.order}",
            self._estimates(),
            f"Effective sample size: {outcome.effective_size:,.0f}",
            *self._scale_notes(),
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
    """Find the posterior of a simulator's parameters, given its sample paths and the real system's.

    It never calls the simulator. A positive parameter whose design spans a factor of 30 or more, and is more even in
    its logs, is on a log scale: it is kriged over its log, and its default prior is uniform in that.

    Args:
        theta: The parameters of each simulated path, as an (n, d) array, tensor or frame; 1-D for one parameter. Equal
            rows are replications, which are optional. At least 3 rows must differ, and every parameter must vary.
        paths: An (n, length) table, in which NaN may pad the end of a row, or a list of n paths of any lengths. Each
            needs `3 * order + 5` values.
        real: The real system's outputs in time order; or several independent paths, in the form of `paths`. Each needs
            `3 * order + 5` values.
        order: The number of lags of the autoregression that describes a path.
        prior: Uniform over the design's box by default. For each parameter, in a list or a dict by name, a (low, high)
            pair, a SciPy distribution, or None or no entry in the dict for the default. One parameter needs no list. Or
            a joint distribution with `rvs`, a table of 100 or more draws such as an earlier result's `samples`, or a
            function from (m, d) points in the design's box to their log density, up to a constant.
        method: "synthetic" pools each design point's paths, and calibrates by a synthetic likelihood of the real path's
            AR statistics. "paper" is the procedure of Xie, Zhang and Zhang.
        n_samples: The number of posterior samples. The default is 4,000, or 1,000 under "paper".
        discrepancy_order: Under "paper" only, the order of the one-step errors' autoregression. By default BIC chooses
            from 0 to 5. The paper's forecasts use 1.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]", for the kriging.
        random_state: A seed or NumPy generator, for the fit and the sampling. None gives fresh draws.

    Returns:
        The posterior, which can also forecast the real path and take more of it.

    Raises:
        InputError: If an argument is not valid.

    Warns:
        CalibrationWarning: If the real data do not suit the design, or the posterior was sampled poorly.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> from scipy.signal import lfilter
        >>> rng = np.random.default_rng(0)
        >>> def simulate(alpha):
        ...     return lfilter([1], [1, -alpha], rng.normal(size=200))
        >>> theta = np.repeat(np.linspace(0, 0.8, 5), 8)
        >>> paths = [simulate(alpha) for alpha in theta]
        >>> result = mfgp.calibrate(theta, paths, real=simulate(0.4))
        >>> bool(abs(result.mean[0] - 0.4) < 0.2)
        True
        >>> result.forecast(3).mean.shape
        (3,)
    """
    # Bad input is refused before the work of fitting.
    simulated = _read_simulated(theta, paths, order, method)
    prior = read_request(simulated, method, real, prior, n_samples, discrepancy_order).prior
    metamodel = ARMetamodel(order=order, method=method, device=device, random_state=random_state).fit(theta, paths)
    return metamodel.calibrate(real, prior=prior, n_samples=n_samples, discrepancy_order=discrepancy_order)


def _read_simulated(theta: Any, paths: Any, order: Any, method: Any) -> SimulatedPaths:
    require_choice("method", method, tuple(PROCEDURES))
    return SimulatedPaths.read(theta, paths, count_of("order", order))


def opened_calibration(content: dict[str, Any], device: str | torch.device) -> Calibration:
    procedure, request, outcome, seed = _files.read_calibration(content, device)
    metamodel = ARMetamodel(order=procedure.simulated.order, method=procedure.method, device=device, random_state=seed)
    metamodel._state = procedure
    return Calibration(metamodel, procedure, request, seed, outcome)
