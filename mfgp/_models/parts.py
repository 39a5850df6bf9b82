"""A fitted candidate as GPyTorch modules: what `kernel_`, `likelihood_` and `candidates_` give."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from mfgp import likelihoods
from mfgp._base.accessors import accessors
from mfgp._data.transform import Transform
from mfgp._inference.data import to_device
from mfgp._inference.devices import on_host
from mfgp._models.estimation.data import KeptRuns
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.draws import Integral
from mfgp._models.spec.kernel_form import ModelKernel
from mfgp._models.spec.model_spec import Relation
from mfgp.kernels import AutoregressiveKernel, CoarsenessKernel, NonlinearKernel, RelationKernel
from mfgp.kernels._autograd import AutogradKernel
from mfgp.kernels._fitted import FittedKernel
from mfgp.kernels._terms import Key
from mfgp.likelihoods._base import RunNoise


@dataclass(frozen=True, eq=False, kw_only=True)
class CandidateModel:
    """One of the models that a fitted `Kriging` averages. Made by `Kriging.candidates_`.

    Attributes:
        weight: Its share of every prediction.
        name: Its kernel in words, as in `summary()`.
        kernel: As `Kriging.kernel_`. That of a model of the top level alone has that one level. If it depends on the
            level below, it is a `NonlinearKernel` on x in the unit cube and the standardised prediction below.
        likelihood: As `Kriging.likelihood_`.
        transform: As `Kriging.transform_`.
        hyperparameters: As `Kriging.hyperparameters_`.
        error_kernel: After a fit with `coarseness`, the covariance of the error, on x in the unit cube and the
            coarseness over its largest value. `kernel` is then that of the exact answer.
        relation_kernel: If the model is integrated, its draws as a batch. `kernel` and `hyperparameters` are then those
            of the nearest model with one process.
    """

    weight: float
    name: str
    kernel: AutoregressiveKernel | NonlinearKernel
    likelihood: Any
    transform: Transform
    hyperparameters: list[dict[str, Any]]
    error_kernel: CoarsenessKernel | None = None
    relation_kernel: RelationKernel | None = None

    def __repr__(self) -> str:
        return f"<CandidateModel {self.name}, {self.transform}, weight {self.weight:.3f}>"


def _assign(module: Any, name: str, keys: list[Key], candidate: Candidate) -> None:
    """Set a parameter to its estimate, and freeze it if it was not estimated. Entries that the model lacks stay."""
    present = [key in candidate.architecture.keys for key in keys]
    places = [candidate.architecture.keys.index(key) for key in keys if key in candidate.architecture.keys]
    values, raw = getattr(module, name).detach().clone(), getattr(module, f"raw_{name}")
    found = np.exp(candidate.theta) if name == "lengthscale" else candidate.values
    values.view(-1)[present] = values.new_tensor(found[places])
    if constraint := getattr(module, f"raw_{name}_constraint", None):  # rounding may have taken it just outside
        values = constraint.inverse_transform(values.clamp(constraint.lower_bound, constraint.upper_bound))
    raw.data.copy_(values)
    raw.requires_grad_(bool(candidate.free[places].any()) or not places)


@on_host()
def _fitted_modules(candidate: Candidate) -> ModelKernel:
    """Build the kernel whose terms the solver was given, with the estimates in its parameters."""
    architecture, kernel = candidate.architecture, candidate.spec.kernel.build(candidate.scaling)
    for part, term, slices in zip(kernel.parts, architecture.terms, architecture.term_slices, strict=True):
        for slot in part.slots():
            _assign(*slot, candidate)
        if isinstance(term.kernel, AutogradKernel):
            term.kernel.assign(part.module.base_kernel, torch.from_numpy(candidate.theta[slices.scale]))
    if kernel.error:
        kernel.error.order = candidate.values[architecture.order].item()
    return kernel


@on_host()
def kernel_of(candidate: Candidate, device: torch.device, like: Any = None, *, scaled: bool = False) -> FittedKernel:
    """Give the covariance of the response. It keeps the prior on rho of `like`, the user's kernel.

    With `scaled`, it takes rows that are already scaled and warped.
    """
    architecture, scaling, kernel = candidate.architecture, candidate.scaling, _fitted_modules(candidate).response
    kernel.assumes = list(candidate.spec.prior.names)
    if prior := getattr(like, "rho_prior", None):
        kernel.register_prior("rho_prior", copy.deepcopy(prior), *accessors("rho"))
    _assign(kernel, "rho", list(architecture.keys[architecture.rho]), candidate)
    if scaled:
        kernel.warped, kernel.raw_bend = False, torch.nn.Parameter(kernel.raw_bend[:0].clone())
        return kernel.to(device)
    _assign(kernel, "bend", list(architecture.keys[architecture.bend]), candidate)
    centre, spread = scaling.plain_trend_scales()
    kernel.centre = torch.from_numpy(np.r_[scaling.x_centre, centre])
    kernel.floor = torch.from_numpy(np.r_[scaling.x_floor, 0 * spread])
    kernel.span = torch.from_numpy(np.r_[scaling.x_span, spread])
    return kernel.to(device)


def _nonlinear_kernel(candidate: Candidate) -> NonlinearKernel:
    (kernel,) = _fitted_modules(candidate).response.kernels
    return kernel if isinstance(kernel, NonlinearKernel) else NonlinearKernel(kernel)


@on_host()
def _relation_kernel(integral: Integral) -> RelationKernel:
    return RelationKernel._of(integral.draws.kernel.each(torch.tensor))


def describing(
    noise: RunNoise, level: Any, candidate: Candidate, like: Any = None, estimated: Any = 0.0, screens: bool = False
) -> Any:
    """Return the simplest likelihood of rows with this noise. It takes after `like`, the user's, if that learns."""
    levels, learns = candidate.architecture.levels, hasattr(like, "level_noise")
    options: dict[str, Any] = {"num_levels": levels}
    if learns:
        options |= {
            "noise_prior": getattr(like, "level_noise_prior", None),
            "noise_constraint": like.raw_level_noise_constraint,
        }
    if noise.covariance is not None:
        return likelihoods.CorrelatedNoiseLikelihood(noise.covariance + noise.variance.diag())
    if isinstance(like, likelihoods.LevelNoiseLikelihood):
        likelihood = copy.deepcopy(like)
    elif not screens and not noise.variance.any() and (noise.weight == 1).all():
        likelihood = likelihoods.LevelNoiseLikelihood(level, **copy.deepcopy(options))
    elif screens or np.any(estimated):
        likelihood = likelihoods.ReplicatedNoiseLikelihood(
            noise.variance, level, weight=noise.weight, estimated=estimated, **copy.deepcopy(options)
        )
    elif noise.weight.any():
        likelihood = likelihoods.MixedNoiseLikelihood(
            noise.variance, level, weight=noise.weight, **copy.deepcopy(options)
        )
    else:
        return likelihoods.FixedNoiseLikelihood(noise.variance)
    _assign(likelihood, "level_noise", [Key("noise", level) for level in range(levels)], candidate)
    return likelihood


def learned_variance(fitted: FittedKriging, candidate: Candidate) -> Any:
    """Each site's learned noise variance, on the textbook scale of the transform."""
    by_level = np.array([values.get("noise", 0.0) for values in candidate.hyperparameters])
    return fitted.sites.weight * by_level[fitted.sites.level]


@on_host()
def likelihood_of(fitted: FittedKriging, candidate: Candidate) -> Any:
    """Of the training rows, in their order."""
    rows, sites, transform = fitted.observations, fitted.sites, candidate.scaling.transform
    if candidate.family:
        return copy.deepcopy(candidate.family).to(fitted.device)
    runs = KeptRuns.of(rows, fitted.outliers, None, np.unique(sites.level[sites.replicated]).tolist())
    site = np.zeros(len(rows.y), dtype=np.int64)  # an outlier takes any site's noise
    site[runs.numbers] = runs.site
    estimated = np.isnan(rows.noise_var)
    variance = np.where(estimated, (sites.noise * sites.runs)[site], rows.noise_var)
    if rows.noise_cov is not None:  # that likelihood learns nothing, so any learned part goes to y's units
        variance += (learned_variance(fitted, candidate) / (transform.to_plain()[1] * transform.slope(sites.y)) ** 2)[
            site
        ]
    parts = (
        None if part is None else to_device(part, torch.device("cpu"))
        for part in (variance, sites.weight[site], rows.noise_cov)
    )
    noise = RunNoise(*parts)  # type: ignore[arg-type]
    likelihood = describing(
        noise, rows.level, candidate, fitted.options.likelihood, estimated, len(fitted.outliers) > 0
    )
    return likelihood.to(fitted.device)


def candidate_model(fitted: FittedKriging, one: Candidate) -> CandidateModel:
    """Build a candidate's modules. A model of the top level only takes the rows' noise from the described one."""
    device, relation = fitted.device, one.spec.relation
    given = fitted.options.kernel.given if relation is Relation.JOINT else None
    error = _fitted_modules(one).error if one.architecture.refined else None
    return CandidateModel(
        weight=one.weight,
        name=one.spec.describe(),
        kernel=_nonlinear_kernel(one).to(device) if one.scaling.below else kernel_of(one, device, given),
        likelihood=likelihood_of(fitted, one if relation is Relation.JOINT else fitted.description.joint),
        transform=Transform(one.spec.link),
        hyperparameters=one.hyperparameters,
        error_kernel=error and error.to(device),
        relation_kernel=one.integral and _relation_kernel(one.integral).to(device),
    )
