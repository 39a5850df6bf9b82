"""One candidate of a mixture in the form of a joint model, which is how `rho_`, `kernel_` and the like describe it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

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

    Its factor on the prediction below is then the last rho, which is 0 if it has none. Its nonlinear terms are left out.
    """
    top = mixture.candidates[mixture.described]
    if top.spec.relation is Relation.JOINT:
        return Description(top, top, top.parameter_count)
    assert mixture.below is not None
    _, lower, lower_count = describe(mixture.below)
    frame, forms = mixture.best_joint.scaling, (lower.spec.kernel, top.spec.kernel)
    form = KernelForm(
        forms[0].levels + forms[1].levels,
        forms[1].log_axes,
        *(any(getattr(one, name) for one in forms) for name in ("warped", "varying")),
    )
    scaling = replace(
        frame,
        transform=top.spec.link,
        x_centre=top.scaling.x_centre,
        x_span=top.scaling.x_span,
        x_floor=top.scaling.x_floor,
    )
    noisy = (*lower.architecture.noisy_levels, *[frame.levels - 1] * len(top.architecture.noisy_levels))
    architecture = form.architecture(scaling, noisy)

    *own, factor = top.coefficients if top.scaling.below else (*top.coefficients, 0.0)
    values = [*lower.hyperparameters, top.hyperparameters[0] | {"rho": factor}]
    values[0] |= {name: values[-1][name] for name in values[-1].keys() & {"bend", "order"}}  # all levels share these
    names = [{name_of(key) for key in architecture.keys if key.level == level} for level in range(frame.levels)]
    theta = fixed_theta(
        [{name: one[name] for name in one.keys() & kept} for one, kept in zip(values, names, strict=True)],
        architecture,
        scaling,
    )
    prior, is_variance = default_prior(architecture), np.array([key.kind == "variance" for key in architecture.keys])
    theta = np.where(np.isnan(theta), np.where(is_variance, prior.lower, prior.centre), theta)  # of an absent process

    # Both parts list every trend column, the top level's among level 0's in the lower part.
    on_top, at_level_0 = frame.trend_levels == frame.levels - 1, lower.scaling.trend_levels == 0
    unused = 1 + np.flatnonzero(on_top[at_level_0])
    coefficients = np.r_[np.delete(lower.coefficients, unused), own[0], np.array(own[1:])[on_top]]
    matrix, shift = beta_map(architecture, scaling, theta)
    joint = replace(
        top,
        spec=ModelSpec(form, link=top.spec.link, likelihood=top.family),
        scaling=scaling,
        architecture=architecture,
        theta=theta,
        free=np.ones(len(theta), dtype=bool),
        beta=np.linalg.lstsq(matrix, coefficients - shift)[0],
        log_likelihood=lower.log_likelihood + top.log_likelihood,
    )
    return Description(top, joint, lower_count + top.parameter_count)
