"""From measurements and a prior to the posterior's draws, and to what may be said of them."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.words import listed
from mfgp._estimators.base import views_of
from mfgp._inference.data import to_device
from mfgp.calibration import _checks
from mfgp.calibration._discrepancy import Conditioned
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._likelihood import Guess, Likelihood
from mfgp.calibration._measurements import Measurements
from mfgp.calibration._priors import DrawnPrior, Prior
from mfgp.calibration._sampler import Sampler

_FEWEST_PARTICLES, _PREDICTED_DRAWS, _GUESSED = 200, 256, 500
_WIDE, _TIED_WIDTH, _TIED = 0.7, 0.25, 0.96  # shares of the prior; and of a variance, that other parameters explain


class Findings(NamedTuple):
    samples: Array
    values: int  # how many were measured
    p_value: float
    matches: bool
    converged: bool
    undetermined: tuple[str, ...]
    doubts: tuple[str, ...]
    conditioned: Conditioned


def find(emulator: Emulator, data: Measurements, prior: Prior, discrepancy: bool, count: int, seed: int) -> Findings:
    """The sampler works on standard normal scores: the parameters', and then the likelihood's own."""
    generator, names = np.random.default_rng(seed), emulator.design.names
    law, size = prior.smoothed(generator) if isinstance(prior, DrawnPrior) else prior, len(names)
    sampler = Sampler(max(count, _FEWEST_PARTICLES), size, emulator.device, generator)

    def theta_of(z: Tensor) -> tuple[Array, Tensor]:
        theta, log_density = law.from_cube(ndtr(z[:, :size].cpu().numpy()))
        return theta, to_device(log_density, z.device)

    def posterior(z: Tensor, guess: Guess | None = None) -> Tensor:
        theta, log_density = theta_of(z)
        return log_density + likelihood(theta, z[:, size:], guess)

    sampler.lead_to(lambda z: theta_of(z)[1])
    sampler.stir()
    before = theta_of(sampler.shuffled())[0]
    likelihood = Likelihood(emulator, data, before[:_PREDICTED_DRAWS], discrepancy, seed)
    sampler.widen(likelihood.size)
    for _ in range(2):  # the guess is made over the prior, and again over the posterior
        sampler.lead_to(partial(posterior, guess=likelihood.guess_near(theta_of(sampler.shuffled()[:_GUESSED])[0])))
    sampler.stir()
    for _ in range(2):
        if sampler.disagrees(size).any():
            sampler.stir()
    sampler.lead_to(posterior)
    if sampler.disagrees(size).any():
        sampler.stir()

    z = sampler.shuffled()
    samples = theta_of(z)[0]
    some = samples[:_PREDICTED_DRAWS], z[:_PREDICTED_DRAWS, size:]
    p_value, misfit = likelihood.judge(*some)
    unmatched, unsettled = list(_checks.of_match(p_value, misfit)), list(_unsettled(sampler, names))
    doubts = [*unmatched, *unsettled, *_checks.of_edges(emulator.design, samples), *_of_model(emulator, data)]
    return Findings(
        samples=samples[:count],
        values=data.total,
        p_value=p_value,
        matches=not unmatched,
        converged=not unsettled,
        undetermined=tuple(compress(names, _undetermined(before, samples))),
        doubts=tuple(doubts),
        conditioned=likelihood.conditioned(*some),
    )


def _of_model(emulator: Emulator, data: Measurements) -> Iterator[str]:
    if message := emulator.outside(data.rows):
        yield message
    if any(note.category == "TrustWarning" for view in views_of(emulator.model) for note in view.notes):
        yield "The model failed its own check, so its errors may be larger than was counted. See its summary."


def _unsettled(sampler: Sampler, names: tuple[str, ...]) -> Iterator[str]:
    apart = [repr(name) for name in compress(names, sampler.disagrees(len(names)))]
    if apart or sampler.stalled:
        fault = f"two independent runs of it disagree on {listed(apart)}" if apart else "it ran out of steps"
        yield f"The sampler has not converged: {fault}. Ask for more samples, or give a narrower prior."


def _undetermined(prior: Array, posterior: Array) -> Array:
    """A posterior's width comes from the entropy of its ranks in the prior, so two sharp modes are narrow."""
    bins, widths = 20, []
    for before, after in zip(np.sort(prior, axis=0).T, posterior.T, strict=True):
        ranks = np.searchsorted(before, after) / len(before)
        shares = np.histogram(ranks, bins, (0, 1))[0] / len(after)
        widths.append(np.exp(-np.sum(shares * np.log(shares.clip(min=1e-300)))) / bins)
    scores = ndtri((rankdata(posterior, axis=0) - 0.5) / len(posterior))
    precision = np.linalg.inv(scores.T @ scores / len(scores) + 1e-9 * np.eye(len(widths)))
    return np.asarray(np.array(widths) > np.where(1 - 1 / precision.diagonal() > _TIED, _TIED_WIDTH, _WIDE))
