"""A fitted candidate as GPyTorch modules: what `kernel_`, `likelihood_` and `candidates_` give."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import Kernel, ScaleKernel

from mfgp import likelihoods
from mfgp._base.accessors import accessors
from mfgp._data.observations import take_rows
from mfgp._data.sites import collapse, merge_near_repeats
from mfgp._data.transform import Transform
from mfgp._inference.architecture import Key
from mfgp._inference.autograd_kernel import AutogradKernel
from mfgp._inference.data import to_device
from mfgp._inference.devices import on_host
from mfgp._models.candidate import Candidate
from mfgp._models.choice.screening import kept_rows
from mfgp._models.fitted import FittedKriging
from mfgp._models.fusion.model import listed_candidates
from mfgp._models.level_kernels import slots, summands
from mfgp.kernels import AutoregressiveKernel, CoarsenessKernel, NonlinearKernel, named
from mfgp.kernels._fitted import FittedKernel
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
    """

    weight: float
    name: str
    kernel: AutoregressiveKernel | NonlinearKernel
    likelihood: Any
    transform: Transform
    hyperparameters: list[dict[str, Any]]
    error_kernel: CoarsenessKernel | None = None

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
def kernel_of(candidate: Candidate, device: torch.device, like: Any = None, *, scaled: bool = False) -> FittedKernel:
    """It keeps the prior on rho of `like`, the user's. With `scaled`, its rows are already scaled and warped."""
    architecture, scaling = candidate.architecture, candidate.scaling
    levels = [
        copy.deepcopy(list(one.parts)) or summands(named(one.name, architecture.inputs).double())
        for one in candidate.structure.kernels
    ]
    varying = [term for term in architecture.terms if term.column is not None and not architecture.is_error(term)]
    coefficients = [
        ScaleKernel(term.radial(ard_num_dims=architecture.inputs)).double() for term in varying if term.radial
    ]
    parts = [*(part for level in levels for part in level), *coefficients]
    for part, term, slices in zip(parts, architecture.terms, architecture.term_slices, strict=False):  # less the last
        for slot in slots(part, term):
            _assign(*slot, candidate)
        if isinstance(term.kernel, AutogradKernel):
            term.kernel.assign(part.base_kernel, torch.from_numpy(candidate.theta[slices.scale]))
    sums: list[Kernel] = [level[0] if len(level) == 1 else gpytorch.kernels.AdditiveKernel(*level) for level in levels]
    columns = np.flatnonzero(scaling.trend_kept).tolist() if varying else []
    warped = architecture.warped and not scaled
    kernel = FittedKernel(
        sums + coefficients,
        architecture.inputs,
        scaling.trend_levels.tolist(),
        columns,
        warped,
        candidate.structure.assumes,
    )
    if prior := getattr(like, "rho_prior", None):
        kernel.register_prior("rho_prior", copy.deepcopy(prior), *accessors("rho"))
    _assign(kernel, "rho", list(architecture.keys[architecture.rho]), candidate)
    if not scaled:
        _assign(kernel, "bend", list(architecture.keys[architecture.bend]), candidate)
        offset, factor = scaling.plain_trend_scales()
        kernel.centre = torch.from_numpy(np.r_[scaling.x_centre, offset + factor * scaling.trend_centre])
        kernel.floor = torch.from_numpy(np.r_[scaling.x_floor, 0 * factor])
        kernel.span = torch.from_numpy(np.r_[scaling.x_span, factor * scaling.trend_spread])
    return kernel.to(device)


@on_host()
def _term_kernel(candidate: Candidate, role: str, device: torch.device) -> Kernel:
    """Of a radial term, on the solvers' own scales."""
    (term,) = (term for term in candidate.architecture.terms if term.role == role)
    assert term.radial is not None
    kernel: Kernel = ScaleKernel(term.radial(ard_num_dims=candidate.architecture.inputs + term.wide)).double()
    for slot in slots(kernel, replace(term, wide=False)):
        _assign(*slot, candidate)
    return kernel.to(device)


def _nonlinear_kernel(candidate: Candidate, device: torch.device) -> NonlinearKernel:
    parts, structure = kernel_of(candidate, device, scaled=True), candidate.structure
    response = _term_kernel(candidate, "response", device) if structure.response else None
    return NonlinearKernel(parts.kernels[0], parts.coefficients[-1] if structure.varying else None, response)


def _error_kernel(candidate: Candidate, device: torch.device) -> CoarsenessKernel | None:
    if not candidate.architecture.refined:
        return None
    leading, remainder = (_term_kernel(candidate, role, device) for role in ("error", "remainder"))
    return CoarsenessKernel(leading, remainder, candidate.values[candidate.architecture.order].item())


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
    kept, site = kept_rows(rows, fitted.wild), np.zeros(len(rows.y), dtype=np.int64)  # a wild row takes any site's
    site[kept] = collapse(merge_near_repeats(take_rows(rows, kept)), np.unique(sites.level[sites.replicated]).tolist())[
        1
    ]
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
    likelihood = describing(noise, rows.level, candidate, fitted.options.likelihood, estimated, len(fitted.wild) > 0)
    return likelihood.to(fitted.device)


def candidate_models(fitted: FittedKriging) -> list[CandidateModel]:
    """A model of the top level alone is given the linear leader's account of the rows' noise."""
    device, given = fitted.device, fitted.options.kernel.given
    return [
        CandidateModel(
            weight=one.weight,
            name=name,
            kernel=_nonlinear_kernel(one, device) if one.structure.fused else kernel_of(one, device, given),
            likelihood=likelihood_of(fitted, one if one.scaling.levels == len(fitted.schema.levels) else fitted.leader),
            transform=Transform(one.scaling.transform),
            hyperparameters=one.hyperparameters,
            error_kernel=_error_kernel(one, device),
        )
        for one, name in listed_candidates(fitted.mixture)
    ]
