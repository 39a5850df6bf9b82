"""A guess of the mean at sites that a fit has not seen, from which their working data are made."""

import numpy as np
import torch

from mfgp._data.sites import Sites
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.spec.hyperparameters import learned_noise
from mfgp._models.spec.working import Working, first_guess, linearise, next_guess

_STEPS = 8


@torch.no_grad()
def carried_over(candidate: Candidate, before: Sites, sites: Sites, device: torch.device) -> Working:
    """Make working data at `sites`, by weighing each one's runs against a fit to the sites `before`."""
    fit = Mixture.of_one(candidate, before, device)
    link, family = candidate.scaling.transform, candidate.family
    learned = learned_noise(candidate.architecture, candidate.scaling, candidate.theta)
    latents = [fit.latents(chunk)[0] for _, chunk in fit.chunks(Query.at(sites))]
    mean, variance = (torch.cat([one[part] for one in latents]).cpu().numpy() for part in (0, 1))  # type: ignore[misc]
    about = first_guess(sites, family)
    for _ in range(_STEPS):
        working = linearise(sites, family, link, about, learned)
        noise = working.noise * link.slope(about) ** 2 + working.weight * learned[sites.level]
        trust = np.where(noise > 0, variance / np.maximum(variance + noise, 1e-300), 1.0)
        about = next_guess(link, family, about, mean + trust * (working.response(link) - mean))
    return linearise(sites, family, link, about, learned)
