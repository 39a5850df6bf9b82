"""One candidate of a mixture in the form of a joint model, which is how `rho_`, `kernel_` and the like describe it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import default_prior
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.hyperparameters import beta_map, fixed_theta, name_of
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.model_spec import ModelSpec, Relation


class Description(NamedTuple):
    candidate: Candidate  # as it is
    joint: Candidate  # its estimates, set out level by level
    parameter_count: int


def describe(mixture: Mixture) -> Description:
    """Describe the mixture's chosen candidate. One of the top level only is set on the description of the levels below.

    Its factor on the prediction below is then the last rho, which is 0 if it has none. Nonlinear terms are left out.
    """
    top = mixture.candidates[mixture.described]
    if top.spec.relation is Relation.JOINT or mixture.below is None:
        return Description(top, top, top.parameter_count)
    _, lower, lower_count = describe(mixture.below)
    scaling, form = _scaling(mixture.best_joint.scaling, top), _form(lower.spec.kernel, top.spec.kernel)
    noisy = (*lower.architecture.noisy_levels, *[scaling.levels - 1] * len(top.architecture.noisy_levels))
    architecture = form.architecture(scaling, noisy)
    coefficients, rho = _coefficients(lower, top, scaling)
    theta = _theta([*lower.hyperparameters, top.hyperparameters[0] | {"rho": rho}], architecture, scaling)
    matrix, shift = beta_map(architecture, scaling, theta)
    joint = replace(
        top,
        spec=ModelSpec(form, link=top.spec.link, likelihood=top.family),
        scaling=scaling,
        architecture=architecture,
        theta=theta,
        free=np.ones(len(theta), dtype=bool),
        beta=np.linalg.lstsq(matrix, coefficients - shift)[0].astype(np.float64),
        log_likelihood=lower.log_likelihood + top.log_likelihood,
    )
    return Description(top, joint, lower_count + top.parameter_count)


def _scaling(of_all_levels: Scaling, top: Candidate) -> Scaling:
    """Take the link and the inputs' scales of the top level's model. The rest cancels in the user's units."""
    own = top.scaling
    return replace(
        of_all_levels, transform=own.transform, x_centre=own.x_centre, x_span=own.x_span, x_floor=own.x_floor
    )


def _form(lower: KernelForm, top: KernelForm) -> KernelForm:
    return KernelForm(lower.levels + top.levels, top.log_axes, lower.warped or top.warped, lower.varying or top.varying)


def _coefficients(lower: Candidate, top: Candidate, scaling: Scaling) -> tuple[Array, float]:
    """Join the trend coefficients of the two parts, and give the factor on the level below apart."""
    constant, *columns, factor = top.coefficients if top.scaling.below else (*top.coefficients, 0.0)
    # Each part lists every trend column. The lower one has the top level's among those of level 0.
    on_top = scaling.trend_levels == scaling.levels - 1
    unused = 1 + np.flatnonzero(on_top[lower.scaling.trend_levels == 0])
    return np.r_[np.delete(lower.coefficients, unused), constant, np.array(columns)[on_top]], factor


def _theta(by_level: list[dict[str, Any]], architecture: Architecture, scaling: Scaling) -> Array:
    """Turn hyperparameters in the user's units into `theta`. A process that a part lacks gets no variance."""
    by_level[0] |= {name: by_level[-1][name] for name in by_level[-1].keys() & {"bend", "order"}}  # levels share these
    names = {(key.level, name_of(key)) for key in architecture.keys}
    known = [{name: one[name] for name in one if (level, name) in names} for level, one in enumerate(by_level)]
    theta, prior = fixed_theta(known, architecture, scaling), default_prior(architecture)
    absent = np.where([key.kind == "variance" for key in architecture.keys], prior.lower, prior.centre)
    return np.where(np.isnan(theta), absent, theta)
