"""The two procedures that calibrate simulated paths to real ones, behind one interface."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._estimators.kriging import Kriging
from mfgp._inference.sampler import Sampler
from mfgp.calibration import _checks
from mfgp.calibration._coefficients import KrigedCoefficients, fit_by_path, fit_pooled
from mfgp.calibration._paper import Discrepancy, paper_posterior
from mfgp.calibration._paths import read_real
from mfgp.calibration._priors import Prior, read_prior
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._synthetic import SamplingDistribution, SyntheticLikelihood, fit_sampling
from mfgp.calibration._windows import longest_window, window_lengths

_CHECKED_DRAWS, _FEWEST_PARTICLES = 256, 1000
_SAMPLES = {"synthetic": 4000, "paper": 1000}


class Request(NamedTuple):
    """The checked arguments of a calibration."""

    real: list[Array]
    first_length: int  # of the shortest real path before any update, which sets the lengths of the windows
    prior: Prior
    n_samples: int
    discrepancy_order: int | None


def read_request(simulated: SimulatedPaths, method: str, real: Any, prior: Any, count: Any, lags: Any) -> Request:
    if lags is not None and method != "paper":
        raise InputError("discrepancy_order needs method='paper'. Leave it out.", argument="discrepancy_order")
    paths, prior = read_real(real, simulated.order), read_prior(prior, simulated)
    count = _SAMPLES[method] if count is None else count_of("n_samples", count, least=2)
    lags = None if lags is None else count_of("discrepancy_order", lags, least=0)
    return Request(paths, min(map(len, paths)), prior, count, lags)


class Outcome(NamedTuple):
    samples: Array
    effective_size: float
    doubts: list[str]
    p_value: float | None = None
    discrepancy: Discrepancy | None = None


def _effective_size(weights: NDArray[Any]) -> float:
    """Compute Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


class SyntheticProcedure:
    """The default procedure, which fits pooled AR coefficients and calibrates by a synthetic likelihood."""

    method = "synthetic"

    def __init__(self, simulated: SimulatedPaths, fitted: KrigedCoefficients | None = None, **options: Any) -> None:
        # The statistics and the parameters come on scales chosen for them.
        plain: dict[str, Any] = {"likelihood": "gaussian", "transform": "none", "limits": None, "log_inputs": None}
        self._template = Kriging(kernel="matern52", **plain, **options)
        self.simulated, self.coefficients = simulated, fitted or fit_pooled(simulated, self._template)
        self._samplings: dict[int, SamplingDistribution] = {}  # by length of window, as real data need them

    def run(self, request: Request, generator: np.random.Generator) -> Outcome:
        lengths = window_lengths(request.first_length, longest_window(self.simulated))
        if missing := [length for length in lengths if length not in self._samplings]:
            self._samplings.update(zip(missing, fit_sampling(self.simulated, missing, self._template), strict=True))
        sampling = self._samplings[max(length for length in lengths if length <= min(map(len, request.real)))]
        likelihood = SyntheticLikelihood(sampling, request.real)
        prior = request.prior

        def log_posterior(z: Tensor) -> Tensor:
            theta, log_weights = prior.from_scores(z)
            return z.new_tensor(log_weights + likelihood(theta))

        sampler = Sampler(max(request.n_samples, _FEWEST_PARTICLES), prior.size, generator)
        sampler.temper_to(log_posterior)
        sampler.decorrelate()
        z = sampler.particles()[: request.n_samples]
        samples = prior.from_scores(z)[0]
        p_value = likelihood.p_value(samples[:_CHECKED_DRAWS])
        doubts = [*_checks.of_fit(p_value), *_checks.of_sampler(sampler, self.simulated.names)]
        if sampling.features.drifts:
            doubts += _checks.of_drift(request.real, sampling.features.length)
        # Copies of a particle count as one, and so do particles that stand for the same row of a table of draws.
        identity = prior.distributions.row_at(ndtr(z[:, 0].numpy())) if prior.distributions.draws else z[:, 0].numpy()
        return Outcome(samples, _effective_size(np.unique(identity, return_counts=True)[1]), doubts, p_value)


class PaperProcedure:
    """The procedure of Xie, Zhang and Zhang, for both the fit and the calibration."""

    method = "paper"

    def __init__(self, simulated: SimulatedPaths, fitted: KrigedCoefficients | None = None, **options: Any) -> None:
        self.simulated, self.coefficients = simulated, fitted or fit_by_path(simulated, Kriging.classic(**options))

    def run(self, request: Request, generator: np.random.Generator) -> Outcome:
        real, _, prior, count, lags = request
        theta, weights, discrepancy = paper_posterior(self.coefficients, real, prior, count, lags, generator)
        doubts = list(_checks.of_range(self.simulated, real))
        return Outcome(generator.choice(theta, count, p=weights), _effective_size(weights), doubts, None, discrepancy)


Procedure = SyntheticProcedure | PaperProcedure
PROCEDURES: dict[str, type[Procedure]] = {"synthetic": SyntheticProcedure, "paper": PaperProcedure}
