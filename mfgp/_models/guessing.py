"""A guess of the mean at sites that a fit has not seen, from which their working data are made."""

import numpy as np
import torch

from mfgp._data.sites import Sites
from mfgp._models.hyperparameters import learned_noise
from mfgp._models.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.working import Working, first_guess, linearise, next_guess

_STEPS = 8


@torch.no_grad()
def carried_over(fit: Mixture, sites: Sites) -> Working:
    """Weigh the prediction of a fit of one candidate against each site's own runs, one site at a time."""
    (candidate,) = fit.candidates
    link, family = candidate.scaling.transform, candidate.family
    learned = learned_noise(candidate.architecture, candidate.scaling, candidate.theta)
    latents = [fit.latents(chunk)[0] for _, chunk in fit.chunks(Query.of(sites.x, sites.level, sites.trend))]
    mean, variance = (torch.cat([one[part] for one in latents]).cpu().numpy() for part in (0, 1))  # type: ignore[misc]
    about = first_guess(sites, family)
    for _ in range(_STEPS):
        working = linearise(sites, family, link, about, learned)
        noise = working.noise * link.slope(about) ** 2 + working.weight * learned[sites.level]
        trust = np.where(noise > 0, variance / np.maximum(variance + noise, 1e-300), 1.0)
        about = next_guess(link, family, about, mean + trust * (working.response(link) - mean))
    return linearise(sites, family, link, about, learned)
