"""Sample the posterior of the parameters given measurements, and diagnose the result."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._estimators.base import views_of
from mfgp._inference.data import to_device
from mfgp._inference.sampler import Sampler
from mfgp._inference.solvers.threads import numpy_on_one_thread
from mfgp._models.view import fails_its_check
from mfgp.calibration import _checks
from mfgp.calibration._discrepancy import Conditioned
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._likelihood import Likelihood
from mfgp.calibration._measurements import Measurements
from mfgp.calibration._priors import Prior
from mfgp.calibration._surrogate import Surrogate

_FEWEST_PARTICLES, _PREDICTED_DRAWS, _SURROGATE_DRAWS = 200, 256, 500
# A parameter is undetermined if its posterior is over _WIDE of its prior's width. If the other parameters explain over
# _CONFOUNDED of its variance, then _CONFOUNDED_WIDTH is enough.
_WIDE, _CONFOUNDED_WIDTH, _CONFOUNDED = 0.7, 0.25, 0.96


class Findings(NamedTuple):
    samples: Array
    values: int  # how many were measured
    p_value: float
    matches: bool
    converged: bool
    undetermined: tuple[str, ...]
    doubts: tuple[str, ...]
    conditioned: Conditioned


@numpy_on_one_thread
def find(emulator: Emulator, data: Measurements, prior: Prior, discrepancy: bool, count: int, seed: int) -> Findings:
    """Sample the posterior, and check it.

    The sampler works on standard normal scores: first the parameters', and then the likelihood's own.
    """
    generator, names = np.random.default_rng(seed), emulator.design.names
    prior, size = prior.smoothed(generator), len(names)
    sampler = Sampler(max(count, _FEWEST_PARTICLES), size, generator, emulator.device)

    def log_posterior(z: Tensor, surrogate: Surrogate | None = None) -> Tensor:
        theta, log_weights = prior.from_scores(z)
        return to_device(log_weights, z.device) + likelihood(theta, z[:, size:], surrogate)

    sampler.temper_to(lambda z: to_device(prior.from_scores(z)[1], z.device))
    sampler.decorrelate()
    prior_draws = prior.from_scores(sampler.particles())[0]
    likelihood = Likelihood(emulator, data, prior_draws[:_PREDICTED_DRAWS], discrepancy, seed)
    sampler.add_dimensions(likelihood.size)
    for _ in range(2):  # the surrogate is fitted over the prior, and again over the posterior
        surrogate = likelihood.fit_surrogate(prior.from_scores(sampler.particles()[:_SURROGATE_DRAWS])[0])
        sampler.temper_to(partial(log_posterior, surrogate=surrogate))
    sampler.decorrelate()
    for _ in range(2):
        if sampler.disagrees(size).any():
            sampler.decorrelate()
    sampler.temper_to(log_posterior)
    if sampler.disagrees(size).any():
        sampler.decorrelate()

    z = sampler.particles()
    samples = prior.from_scores(z)[0]
    some = samples[:_PREDICTED_DRAWS], z[:_PREDICTED_DRAWS, size:]
    p_value, misfit = likelihood.goodness_of_fit(*some)
    unmatched, unconverged = list(_checks.of_match(p_value, misfit)), list(_checks.of_sampler(sampler, names))
    doubts = [*unmatched, *unconverged, *_checks.of_edges(emulator.design, samples), *_of_model(emulator, data)]
    return Findings(
        samples=samples[:count],
        values=data.total,
        p_value=p_value,
        matches=not unmatched,
        converged=not unconverged,
        undetermined=tuple(compress(names, _undetermined(prior_draws, samples))),
        doubts=tuple(doubts),
        conditioned=likelihood.conditioned(*some),
    )


def _of_model(emulator: Emulator, data: Measurements) -> Iterator[str]:
    if message := emulator.outside(data.rows):
        yield message
    if any(fails_its_check(view.notes) for view in views_of(emulator.model)):
        yield "The model failed its own check, so its errors may be larger than was counted. See its summary."


def _undetermined(prior: Array, posterior: Array) -> Array:
    """Mark the parameters whose posterior is nearly as wide as their prior.

    The width comes from the entropy of the posterior's ranks in the prior, so two sharp modes count as narrow.
    """
    bins, widths = 20, []
    for before, after in zip(np.sort(prior, axis=0).T, posterior.T, strict=True):
        ranks = np.searchsorted(before, after) / len(before)
        shares = np.histogram(ranks, bins, (0, 1))[0] / len(after)
        widths.append(np.exp(-np.sum(shares * np.log(shares.clip(min=1e-300)))) / bins)
    scores = ndtri((rankdata(posterior, axis=0) - 0.5) / len(posterior))
    precision = np.linalg.inv(scores.T @ scores / len(scores) + 1e-9 * np.eye(len(widths)))
    return np.asarray(np.array(widths) > np.where(1 - 1 / precision.diagonal() > _CONFOUNDED, _CONFOUNDED_WIDTH, _WIDE))
