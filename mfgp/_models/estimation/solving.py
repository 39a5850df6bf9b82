"""Which solver a fit takes, and conditioning candidates on sites through it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch
from tqdm import tqdm

from mfgp._base.caller import option
from mfgp._base.features import Feature
from mfgp._data.sites import Sites, lower_levels
from mfgp._inference.memory import memory_bytes, require_memory
from mfgp._inference.optim.batching import batched_map
from mfgp._inference.optim.minibatch import refine
from mfgp._inference.optim.priors import default_prior
from mfgp._inference.solvers.base import Conditioning, Solver
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._inference.solvers.vecchia import VecchiaSolver
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.estimation.guessing import carried_over
from mfgp._models.integration.integrate import with_integrated
from mfgp._models.integration.share import plan_in
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.capabilities import obstacle_to, require_compatible
from mfgp._models.spec.model_spec import Relation
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.scaled_data import log_jacobian, scaled_data

SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (ExactSolver, VecchiaSolver)}
FEWEST_APPROXIMATED = 300
_EXACT_MATRICES = {"cpu": 3, "cuda": 7}  # n-by-n, at the exact solver's peak. A CPU factorises in place.
_MOST_EXACT_SITES = {"cpu": 6_000, "cuda": 20_000}


def most_in_memory(device: torch.device) -> int:
    """Count the sites that the exact solver can take in comfort."""
    share = 0.5 if device.type == "cpu" else 0.9  # of all the memory, or of what is free
    return int((share * memory_bytes(device) / (8 * _EXACT_MATRICES[device.type])) ** 0.5)


def choose_solver(sites: Sites, options: KrigingOptions, features: Collection[Feature]) -> type[Solver]:
    """Return the solver that the options name or the size calls for, or say why the fit cannot be made."""
    require_compatible(features, SOLVERS.get(options.solver))
    device, size = options.device, len(sites)
    # Rather than approximate what a CPU can solve, let the card refuse it.
    hands_over = options.roams and size <= _MOST_EXACT_SITES["cpu"] and device.type == "cuda"
    too_large = size > FEWEST_APPROXIMATED and not hands_over and size > most_in_memory(device)
    slow = too_large or size > _MOST_EXACT_SITES[device.type]
    if options.solver == "vecchia" or (options.solver == "auto" and slow and not obstacle_to(VecchiaSolver, features)):
        return VecchiaSolver
    slopes = sites.gradient_count
    subject = f"The exact solver on {size:,} sites" + f" and {slopes:,} slopes" * (slopes > 0)
    remedy = f"Use fewer sites, or {option('solver', 'vecchia')}."
    require_memory(size + slopes, _EXACT_MATRICES[device.type], device, subject, remedy)
    return ExactSolver


def scaled_up(pilot: Fit, data: TrainingData) -> Candidate:
    """Go from an exact fit to a subset of the sites to a fit to them all, by the data's own solver."""
    if data.solver.pilot_size is None:
        return pilot.candidate()
    sites, options, candidate = data.sites, data.options, pilot.candidate()
    working = pilot.working and carried_over(candidate, pilot.sites, sites, options.device)
    candidate = replace(candidate, solver=data.solver, working=working)
    if pilot.free.any():
        method = options.method._replace(max_iter=options.max_iter or 0)
        with _conditioning(candidate, sites, options) as task:
            candidate = replace(candidate, theta=refine(data.solver, task, pilot.prior, pilot.result, method))
    return condition(candidate, sites, options)[0]


@contextmanager
def _conditioning(candidate: Candidate, sites: Sites, options: KrigingOptions) -> Iterator[Conditioning]:
    data = scaled_data(sites, candidate.scaling, candidate.architecture, candidate.working)
    bar = tqdm(desc=candidate.solver.name, unit=" batches", delay=2, leave=False, disable=not options.progress)
    with torch.inference_mode(False), torch.no_grad(), bar:
        yield Conditioning(candidate.architecture, candidate.theta, data, options.device, options.seed, bar.update)


def condition(candidate: Candidate, sites: Sites, options: KrigingOptions) -> tuple[Candidate, float]:
    """Put a candidate on these sites with its hyperparameters as they are. Also give the jitter that this took."""
    with _conditioning(candidate, sites, options) as task:
        solver = candidate.solver.condition(task)
    likelihood = solver.log_likelihood().item() + log_jacobian(sites, candidate.scaling, candidate.working)
    beta = solver.beta[0].cpu().numpy()
    renewed = replace(candidate, beta=beta, log_likelihood=likelihood, solver_state=solver.state())
    return renewed, solver.needed_jitter().item()


def _moved(candidate: Candidate, before: Sites, sites: Sites, options: KrigingOptions) -> tuple[Candidate, float]:
    """Condition a candidate that was fitted to other sites, and so needs new working data."""
    if candidate.working is None or sites.gradient_count:
        return condition(replace(candidate, working=None), sites, options)
    working = carried_over(candidate, before, sites, options.device)
    if candidate.solver.pilot_size is None:
        scaling, architecture, theta = candidate.scaling, candidate.architecture, candidate.theta
        data = TrainingData(sites, scaling.trend_levels, options, candidate.family)
        held = Fit(
            candidate.spec, data, scaling, architecture, default_prior(architecture).pinned(theta), None, working
        )
        working = held.at(theta).settled(lambda one: one.at(theta)).working or working
    return condition(replace(candidate, working=working), sites, options)


def renewed(mixture: Mixture, sites: Sites, options: KrigingOptions) -> tuple[Mixture, float]:
    """Put a mixture on other sites with its estimates and weights as they are. Also give its jitter.

    An integrated model has no estimates to keep, so it is drawn again from its new posterior.
    """
    below = mixture.below and renewed(mixture.below, lower_levels(sites), options)[0]
    optimised, plan = [one for one in mixture.candidates if one.integral is None], plan_in(mixture)
    moved = Mixture(sites, optimised, options.device, below)
    results = batched_map(lambda one: _moved(one, mixture.sites_of(one), moved.sites_of(one), options), optimised)
    jitter = next(jitter for one, jitter in results if one.spec.relation is Relation.JOINT)
    moved = Mixture(sites, [one for one, _ in results], options.device, below, None if plan else mixture.described)
    return (with_integrated(moved, plan, options), jitter * (plan.share < 1)) if plan else (moved, jitter)
