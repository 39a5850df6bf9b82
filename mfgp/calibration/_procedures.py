"""The two ways from real paths to a posterior, behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array
from mfgp.calibration import _checks
from mfgp.calibration._coefficients import Coefficients
from mfgp.calibration._design import Design
from mfgp.calibration._importance import effective_size, resample, weighted_draws
from mfgp.calibration._paper import Discrepancy, paper_posterior
from mfgp.calibration._priors import Prior
from mfgp.calibration._synthetic import Likelihood, Sampling

_CHECKED_DRAWS = 256


class Outcome(NamedTuple):
    samples: Array
    effective_size: float
    doubts: list[str]
    p_value: float | None = None
    discrepancy: Discrepancy | None = None


@dataclass(frozen=True)
class Synthetic:
    samplings: list[Sampling]  # by increasing length of window

    def run(self, real: Sequence[Array], prior: Prior, count: int, generator: np.random.Generator) -> Outcome:
        sampling = [one for one in self.samplings if one.features.length <= min(map(len, real))][-1]
        likelihood = Likelihood(sampling, real)
        theta, weights = weighted_draws(likelihood, prior, count, generator)
        samples = resample(theta, weights, count, generator)
        p_value = likelihood.p_value(samples[:_CHECKED_DRAWS])
        doubts = list(_checks.of_fit(p_value))
        if sampling.features.drifts:
            doubts += _checks.of_drift(real, sampling.features.length)
        return Outcome(samples, effective_size(weights), doubts, p_value)


@dataclass(frozen=True)
class Paper:
    design: Design
    coefficients: Coefficients
    discrepancy_order: int | None

    def run(self, real: Sequence[Array], prior: Prior, count: int, generator: np.random.Generator) -> Outcome:
        theta, weights, discrepancy = paper_posterior(
            self.coefficients, real, prior, count, self.discrepancy_order, generator
        )
        samples = generator.choice(theta, count, p=weights)
        return Outcome(samples, effective_size(weights), list(_checks.of_range(self.design, real)), None, discrepancy)
