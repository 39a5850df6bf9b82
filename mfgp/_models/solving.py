"""Which solver a fit takes, and fitting through it. No other module of the models knows the solvers apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from tqdm import tqdm

from mfgp._base.arrays import Indices
from mfgp._base.errors import ApproximationWarning, InputError
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.memory import memory_bytes, require_memory
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._inference.optim.minibatch import refine
from mfgp._inference.optim.priors import default_prior
from mfgp._inference.solvers.base import Conditioning, Solver
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._inference.solvers.vecchia import VecchiaSolver
from mfgp._models.candidate import Candidate
from mfgp._models.choice.select import select
from mfgp._models.choice.trial import Trial
from mfgp._models.fusion.base import Base, lower_sites
from mfgp._models.fusion.model import PartialFusion, fusion_of, top_sites
from mfgp._models.guessing import carried_over
from mfgp._models.mixture import Mixture
from mfgp._models.options import KrigingOptions
from mfgp._models.scaled_data import log_jacobian, scaled_data
from mfgp._models.view import Note

SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (ExactSolver, VecchiaSolver)}
_EXACT_MATRICES = {"cpu": 3, "cuda": 7}  # n-by-n, at the exact solver's peak. A CPU factorises in place.
FEWEST_APPROXIMATED = 300
_MOST_EXACT_SITES = {"cpu": 6_000, "cuda": 20_000}


def _most_in_memory(device: torch.device) -> int:
    """The sites that the exact solver can take in comfort."""
    share = 0.5 if device.type == "cpu" else 0.9  # of all the memory, or of what is free
    return int((share * memory_bytes(device) / (8 * _EXACT_MATRICES[device.type])) ** 0.5)


def choose_solver(sites: Sites, options: KrigingOptions, streams: bool = False) -> type[Solver]:
    """Return the solver that the options name or the size calls for, or say why it cannot serve."""
    obstacles = {
        "correlated noise (noise_cov or replicate)": streams or sites.noise_cov is not None,
        "gradient observations": sites.gradient_count > 0,
        "coarseness": sites.refined,
        "coefficients='varying'": options.varying,
        "fusion='nonlinear'": options.fusion == "nonlinear" and sites.level[-1] > 0,
        "estimation='levelwise'": options.estimation == "levelwise",
        "optimizer='lbfgs'": options.optimizer == "lbfgs",
        "uncertainty='full'": options.uncertainty == "full",
    }
    obstacle, size = next((name for name, present in obstacles.items() if present), None), len(sites)
    if options.solver == "vecchia" and obstacle:
        raise InputError(
            f"The Vecchia solver does not support {obstacle}. Leave that out, or use solver='exact'.", argument="solver"
        )
    device = options.device
    # Rather than approximate what a CPU can solve, let the card refuse it.
    hands_over = options.roams and size <= _MOST_EXACT_SITES["cpu"] and device.type == "cuda"
    too_large = size > FEWEST_APPROXIMATED and not hands_over and size > _most_in_memory(device)
    slow = too_large or size > _MOST_EXACT_SITES[device.type]
    if options.solver == "vecchia" or (options.solver == "auto" and slow and not obstacle):
        return VecchiaSolver
    subject = f"The exact solver on {size:,} sites" + f" and {sites.gradient_count:,} slopes" * (
        sites.gradient_count > 0
    )
    remedy = "Use fewer sites, or solver='vecchia'."
    require_memory(size + sites.gradient_count, _EXACT_MATRICES[device.type], device, subject, remedy)
    return ExactSolver


def switch_notes(solver: type[Solver], sites: Sites, options: KrigingOptions) -> list[Note]:
    message = (
        f"{len(sites):,} sites would make the exact solver slow or too large, so the Vecchia approximation was used. "
        "Choose with solver='exact' or solver='vecchia'."
    )
    return [Note(ApproximationWarning.__name__, message)] * (options.solver == "auto" and solver is not ExactSolver)


def _pilot(sites: Sites, size: int, seed: int) -> Sites:
    """A subset with every extreme value, so that its scaling and transform suit all the sites."""
    chosen = [subset_by_level(sites.level, size, seed)]
    for level in range(sites.level[-1] + 1):
        rows = np.flatnonzero(sites.level == level)
        table = np.column_stack([part[rows] for part in (sites.axes, sites.y, sites.trend, sites.weight)])
        chosen += [rows[table.argmin(0)], rows[table.argmax(0)]]
    return sites.take(np.unique(np.concatenate(chosen)))


def estimate(
    solver: type[Solver], sites: Sites, trend_levels: Indices, options: KrigingOptions
) -> Fitting[tuple[Mixture, Trial]]:
    """Return the mixture, and the trial that its first candidate came from."""
    if solver.pilot_size is None:
        selection = yield from select(sites, trend_levels, options)
        return selection.mixture(), selection.chosen[0][0]
    pilot_sites, pilot_options = pilot_of(solver, sites, options)
    trial = (yield from select(pilot_sites, trend_levels, pilot_options)).chosen[0][0]
    return Mixture(sites, [scaled_up(trial, solver, sites, options)], options.device), trial


def pilot_of(solver: type[Solver], sites: Sites, options: KrigingOptions) -> tuple[Sites, KrigingOptions]:
    """The sites and options with which a model is chosen for this solver."""
    if solver.pilot_size is None:
        return sites, options
    size = min(solver.pilot_size, max(_most_in_memory(options.device), FEWEST_APPROXIMATED))
    plain = replace(options, optimizer="lbfgs", max_iter=None, uncertainty="plugin", coefficients="constant")
    return _pilot(sites, size, options.seed), replace(plain, fusion="linear")


def scaled_up(trial: Trial, solver: type[Solver], sites: Sites, options: KrigingOptions) -> Candidate:
    """From a fit to the sites of `pilot_of` to one on them all."""
    if solver.pilot_size is None:
        return trial.candidate()
    pilot = Mixture(trial.sites, [trial.candidate()], options.device)
    candidate = replace(trial.candidate(), solver=solver, working=trial.working and carried_over(pilot, sites))
    if trial.free.any():
        method = options.method._replace(max_iter=options.max_iter or 0)
        with _conditioning(candidate, sites, options) as task:
            candidate = replace(candidate, theta=refine(solver, task, trial.prior, trial.result, method))
    return condition(candidate, sites, options)[0]


@contextmanager
def _conditioning(candidate: Candidate, sites: Sites, options: KrigingOptions) -> Iterator[Conditioning]:
    data = scaled_data(sites, candidate.scaling, candidate.architecture, candidate.working)
    bar = tqdm(desc=candidate.solver.name, unit=" batches", delay=2, leave=False, disable=not options.progress)
    with torch.inference_mode(False), torch.no_grad(), bar:
        yield Conditioning(candidate.architecture, candidate.theta, data, options.device, options.seed, bar.update)


def condition(candidate: Candidate, sites: Sites, options: KrigingOptions) -> tuple[Candidate, float]:
    """Return the candidate with its hyperparameters as they are, on these sites; and the jitter that this took."""
    with _conditioning(candidate, sites, options) as task:
        solver = candidate.solver.condition(task)
    likelihood = solver.log_likelihood().item() + log_jacobian(sites, candidate.scaling, candidate.working)
    renewed = replace(
        candidate, beta=solver.beta[0].cpu().numpy(), log_likelihood=likelihood, solver_state=solver.state()
    )
    return renewed, solver.needed_jitter().item()


def _renewed(
    candidate: Candidate, before: Sites, sites: Sites, options: KrigingOptions
) -> Fitting[tuple[Candidate, float]]:
    """As `condition`, for a candidate that was fitted to other sites, and so needs new working data."""
    if candidate.working is None or sites.gradient_count:
        return condition(replace(candidate, working=None), sites, options)
    working = carried_over(Mixture(before, [replace(candidate, weight=1.0)], options.device), sites)
    if candidate.solver.pilot_size is None:
        architecture, theta = candidate.architecture, candidate.theta
        own, prior = replace(options, family=candidate.family), default_prior(architecture).pinned(theta)
        trial = Trial(candidate.structure, candidate.scaling, sites, own, architecture, prior, None, working)
        trial = yield from (yield from trial.assess(theta)).settle(lambda one: one.assess(theta))
        working = trial.working or working
    return condition(replace(candidate, working=working), sites, options)


def renewed(mixture: Mixture, sites: Sites, options: KrigingOptions) -> Fitting[tuple[Mixture, float]]:
    """The mixture with its hyperparameters and weights as they are, on other sites; and its leader's jitter."""
    steps = [_renewed(one, mixture.sites, sites, options) for one in mixture.candidates]
    candidates, jitters = zip(*(yield from together(steps)), strict=True)
    if fusion := fusion_of(mixture):
        below = (yield from renewed(fusion.below, lower_sites(sites), options))[0]
        if isinstance(fusion, PartialFusion):
            parts = (fusion.inside, fusion.agreement.pooled(sites)), (fusion.outside, top_sites(sites))
            (inside, _), (outside, _) = yield from together([renewed(*part, options) for part in parts])
            fusion = replace(fusion, below=below, inside=inside, outside=outside)
        else:
            before, after = Base(fusion.below, mixture.sites).first_sites, Base(below, sites).first_sites
            tops = yield from together(
                [
                    _renewed(one, before(one.scaling, one.family), after(one.scaling, one.family), options)
                    for one in fusion.tops
                ]
            )
            fusion = replace(fusion, below=below, tops=tuple(top for top, _ in tops))
    return Mixture(sites, candidates, options.device, fusion), jitters[0]
