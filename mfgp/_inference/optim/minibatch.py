"""Adam on a solver's estimates of the gradient, for designs too large for exact steps."""

import math

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.data import to_device
from mfgp._inference.optim.jobs import Method, Outcome
from mfgp._inference.optim.laplace import posterior_covariance
from mfgp._inference.optim.optimizers import Moments
from mfgp._inference.optim.priors import Prior
from mfgp._inference.solvers.base import Conditioning, Solver

_STEPS = 100
_FIRST_RATE = 0.25  # in standard deviations of the starting estimate


def refine(solver: type[Solver], task: Conditioning, prior: Prior, start: Outcome, method: Method) -> Array:
    """Refine an exact fit to a subset by steps of Adam on all the data, averaging the later half of the steps.

    That fit's posterior scales the steps. It is also the prior, so it decides what the estimates cannot tell.
    """
    steps = method.max_iter or _STEPS
    gradient_at = solver.gradients(task, start.beta, steps)
    values, vectors = np.linalg.eigh(posterior_covariance(prior, start.information))
    root = to_device((vectors * np.sqrt(values.clip(min=0.0))) @ vectors.T, task.device)
    precision = to_device(start.information + prior.precision * (method.objective == "map"), task.device)
    centre, lower, upper = (to_device(part, task.device) for part in (start.theta[None], prior.lower, prior.upper))
    theta, moments, total = centre, Moments(centre), torch.zeros_like(centre)
    for step in range(steps):
        gradient = (theta - centre) @ precision + gradient_at(theta)
        rate = _FIRST_RATE * (1 + math.cos(math.pi * step / steps)) / 2
        theta = (theta - rate * moments.advance(gradient.nan_to_num() @ root) @ root).clamp(lower, upper)
        total += theta * (step >= steps // 2)
        task.tick()
    return (total / (steps - steps // 2)).clamp(lower, upper)[0].cpu().numpy()
