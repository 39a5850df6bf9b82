"""Draws of some hyperparameters given the rest, for where a Gaussian about the optimum is far from their posterior."""

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.data import BASE_JITTER, to_device
from mfgp._inference.optim.batched import objective_of
from mfgp._inference.optim.jobs import Job
from mfgp._inference.solvers.threads import for_small_work

_STEPS = 40
_GROWTH, _SHRINKAGE = 1.4, 0.85  # of the step, after a move and after a refusal. A third of the moves are then taken.


def metropolis(job: Job, first_step: Array, root: Array, seed: int) -> Array:
    """Run a random-walk chain from each of the job's starts, and return where they end.

    Steps are multiples of `root` (P, k) times a standard normal vector, but for the first, which is `first_step`.
    """
    rng, device, theta = np.random.default_rng(seed), job.method.device, job.starts.copy()
    with torch.inference_mode(), for_small_work(job.entries, device):
        objective = objective_of([job], BASE_JITTER).members(torch.zeros(len(theta), dtype=torch.long, device=device))
        value, size, step = objective(to_device(theta, device))[0].cpu().numpy(), root.shape[1] ** -0.5, first_step
        for _ in range(_STEPS):
            proposal = (theta + step).clip(job.prior.lower, job.prior.upper)
            proposed = objective(to_device(proposal, device))[0].cpu().numpy()
            taken = proposed < value + rng.exponential(size=len(theta))
            theta[taken], value[taken] = proposal[taken], proposed[taken]
            size *= _GROWTH ** taken.mean() * _SHRINKAGE ** (1 - taken.mean())
            step = size * rng.standard_normal((len(theta), root.shape[1])) @ root.T
    return theta
