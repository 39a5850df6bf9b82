"""The prior of a fit, with what the user holds, and the points that its search starts from."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior, starting_points
from mfgp._models.spec.formula import centred_on_residual
from mfgp._models.spec.hyperparameters import fixed_theta
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.settings import apply_settings


def prior_and_start(
    spec: ModelSpec, architecture: Architecture, sites: Sites, scaling: Scaling, options: KrigingOptions
) -> tuple[Prior, Array | None]:
    """Build the prior, and give the values of the user's kernel and likelihood if those are modules."""
    prior, start = spec.prior.prior(architecture), None
    if scaling.trend_kept.any() or scaling.below:
        prior = centred_on_residual(prior, architecture, sites, scaling)
    if settings := options.settings(architecture.levels):
        prior, start = apply_settings(settings, prior, architecture, scaling)
    if options.objective == "map" and architecture.levels > 1:
        prior = prior.pinned(_unidentified(architecture, sites).clip(prior.lower, prior.upper))
    if options.fixed is not None:
        prior = prior.pinned(fixed_theta(options.fixed, architecture, scaling))
    return prior, start


def _unidentified(architecture: Architecture, sites: Sites) -> Array:
    """Give wide values to the kernel of a level whose sites are all spent on its trend and rho, and NaN to the rest.

    Such a level is fitted perfectly whatever its kernel, so an optimiser would shrink its variance on no evidence.
    """
    spare = np.bincount(sites.level) - np.bincount(architecture.column_levels) - 1
    values = {"variance": 0.0, "lengthscale": np.log(0.5 * np.sqrt(architecture.inputs))}
    return np.array(
        [values.get(key.kind, np.nan) if key.level and spare[key.level] <= 0 else np.nan for key in architecture.keys]
    )


def usual_starts(
    architecture: Architecture, prior: Prior, given: Array | None, options: KrigingOptions, size: int
) -> Array:
    """List the starts of a search that has no earlier fit to go by. `given` is that of `prior_and_start`."""
    if not (prior.lower < prior.upper).any():
        return prior.lower[None]
    # Without a prior, the likelihood of a small design has many optima.
    usual = 3 + (architecture.levels > 1) if options.objective == "map" else 24 if size <= 100 else 6
    if given is None:
        return starting_points(architecture, options.n_starts or usual, options.seed, size)
    # A module's own values may be defaults that suit no data, so they are one start among the usual ones.
    others = options.n_starts - 1 if options.n_starts else 0 if options.resumes else usual
    return np.vstack([starting_points(architecture, max(others, 1), options.seed, size)[:others], given])
