"""When and how a fit takes the Vecchia solver."""

from dataclasses import replace

import numpy as np
import torch
from tqdm import tqdm

from mfgp._base.arrays import Indices
from mfgp._base.errors import ApproximationWarning, InputError
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.devices import memory_bytes
from mfgp._inference.optim.jobs import Fitting
from mfgp._inference.optim.minibatch import train
from mfgp._inference.solvers.vecchia import VecchiaPosterior
from mfgp._models.candidate import Candidate
from mfgp._models.choice.select import select
from mfgp._models.choice.trial import Trial
from mfgp._models.notes import Note
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import design_of, log_jacobian

EXACT_MATRICES = 3  # n-by-n, at the exact solver's peak
_MOST_EXACT_SITES = {"cpu": 6_000, "cuda": 20_000}
_PILOT_SITES = 1_100


def _obstacle(sites: Sites, options: KrigingOptions) -> str | None:
    obstacles = {
        "correlated noise (noise_cov or replicate)": sites.noise_cov is not None,
        "gradient observations": sites.gradient_count > 0,
        "coefficients='varying'": options.coefficients == "varying",
        "estimation='levelwise'": options.estimation == "levelwise",
        "optimizer='lbfgs'": options.optimizer == "lbfgs",
        "uncertainty='full'": options.uncertainty == "full",
    }
    return next((name for name, present in obstacles.items() if present), None)


def require_supported(sites: Sites, options: KrigingOptions) -> None:
    if obstacle := _obstacle(sites, options):
        raise InputError(
            f"The Vecchia solver does not support {obstacle}. Leave that out, or use solver='exact'.", argument="solver"
        )


def takes_vecchia(sites: Sites, options: KrigingOptions) -> bool:
    if options.solver != "auto":
        return options.solver == "vecchia"
    size, device = len(sites), options.device
    too_large = size > _PILOT_SITES and 8.0 * EXACT_MATRICES * size**2 > memory_bytes(device) / 2
    return (too_large or size > _MOST_EXACT_SITES[device.type]) and _obstacle(sites, options) is None


def switch_notes(sites: Sites, options: KrigingOptions) -> list[Note]:
    message = (
        f"{len(sites):,} sites would make the exact solver slow or too large, so the Vecchia approximation was used. "
        "Choose with solver='exact' or solver='vecchia'."
    )
    return [Note(ApproximationWarning.__name__, message)] if options.solver == "auto" else []


def _pilot(sites: Sites, seed: int) -> Sites:
    """A subset with every extreme value, so that its scaling and transform suit all the sites."""
    chosen = [subset_by_level(sites.level, _PILOT_SITES, seed)]
    for level in range(sites.level[-1] + 1):
        rows = np.flatnonzero(sites.level == level)
        table = np.column_stack([part[rows] for part in (sites.axes, sites.y, sites.trend, sites.learned)])
        chosen += [rows[table.argmin(0)], rows[table.argmax(0)]]
    return sites.take(np.unique(np.concatenate(chosen)))


def fit_large(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[tuple[Candidate, Trial]]:
    """Choose and start the model by exact fits to a subset, then train it on all. Also gives the subset's trial."""
    pilot_options = replace(options, optimizer="lbfgs", max_iter=None, uncertainty="plugin", coefficients="constant")
    trial = (yield from select(_pilot(sites, options.seed), trend_levels, pilot_options))[0][0]
    candidate = trial.candidate()
    if trial.free.any():
        design = design_of(sites, trial.scaling, trial.architecture)
        method = options.method._replace(max_iter=options.max_iter or 0)
        with torch.inference_mode(False), torch.no_grad(), _bar(options) as bar:
            theta = train(trial.architecture, design, trial.prior, trial.result, method, options.seed, bar.update)
        candidate = replace(candidate, theta=theta)
    return condition(candidate, sites, options), trial


def _bar(options: KrigingOptions) -> tqdm:
    return tqdm(desc="vecchia", unit=" batches", delay=2, leave=False, disable=not options.progress)


def condition(candidate: Candidate, sites: Sites, options: KrigingOptions) -> Candidate:
    """One pass over all the sites, at the candidate's hyperparameters."""
    design = design_of(sites, candidate.scaling, candidate.architecture)
    with torch.inference_mode(False), torch.no_grad(), _bar(options) as bar:
        posterior = VecchiaPosterior(
            candidate.architecture, candidate.theta, design, options.device, seed=options.seed, tick=bar.update
        )
    return replace(
        candidate,
        beta=posterior.beta.cpu().numpy(),
        log_likelihood=posterior.log_likelihood() + log_jacobian(sites, candidate.scaling),
        condensed=posterior.condensed,
    )
