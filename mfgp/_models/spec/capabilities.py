"""Which features of a fit do not go together. Every such refusal, and every such remark of `summary()`, is made here.

A solver lists what it cannot do in its own `unsupported`.
"""

from collections.abc import Collection

import numpy as np

from mfgp._base.arrays import Indices, group_rows
from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._base.features import Feature
from mfgp._data.sites import Sites
from mfgp._inference.solvers.base import Solver
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._models.spec.options import KrigingOptions

_MOST_FUSED_SITES = 2_000  # each prediction needs the covariance of the level below with all of them
_NO_SPLIT = (Feature.HELD, Feature.CUSTOM_KERNEL, Feature.MANY_TOP_SITES)  # for any model of the top level only
_NO_FUSION = (Feature.GRADIENTS, Feature.NOISE_ACROSS_LEVELS, *_NO_SPLIT, Feature.FEW_TOP_SITES)
# What rules out each feature.
_CONFLICTS = {
    Feature.NONLINEAR: _NO_FUSION,
    Feature.CUT: (*_NO_FUSION, Feature.COARSENESS),
    Feature.ALONE: (*_NO_SPLIT, Feature.COARSENESS),
    Feature.INTEGRATION: (Feature.GRADIENTS, Feature.NOISE_ACROSS_LEVELS, Feature.VARYING, *_NO_SPLIT),
    Feature.UNORDERED: (Feature.COARSENESS, Feature.CORRELATED_NOISE),
    Feature.VARYING: (Feature.NO_TREND, Feature.GRADIENTS, Feature.LEVELWISE),
    Feature.LEVELWISE: (Feature.COARSENESS,),
    Feature.FAMILY: (Feature.CORRELATED_NOISE, Feature.GRADIENTS, Feature.SAMPLE_NOISE),
    Feature.ROUGH_KERNEL: (Feature.GRADIENTS,),
}
# The option that asks for a feature, and a value that does not.
_OPTIONS = {
    Feature.NONLINEAR: ("fusion", "auto"),
    Feature.VARYING: ("coefficients", "auto"),
    Feature.LEVELWISE: ("estimation", "joint"),
    Feature.FAMILY: ("likelihood", "gaussian"),
    Feature.ROUGH_KERNEL: ("kernel", "auto"),
}


def _spare_top_sites(sites: Sites, trend_levels: Indices) -> int:
    """Count the top level's sites beyond those that its constant, rho and trend columns take up."""
    return len(group_rows(sites.x[sites.on_top])[1]) - 2 - int((trend_levels == sites.level[-1]).sum())


def features_of(sites: Sites, trend_levels: Indices, options: KrigingOptions, streams: bool = False) -> set[Feature]:
    """Find what these data and options have. `streams` says whether runs share their random numbers."""
    cov, on_top, several = sites.noise_cov, sites.on_top, sites.levels > 1
    present = {
        Feature.GRADIENTS: sites.gradient_count > 0,
        Feature.COARSENESS: sites.refined,
        Feature.CORRELATED_NOISE: streams or cov is not None,
        Feature.NOISE_ACROSS_LEVELS: cov is not None and cov[on_top][:, ~on_top].any(),
        Feature.SAMPLE_NOISE: options.noise == "sample" and sites.replicated.any(),
        Feature.FEW_TOP_SITES: several and _spare_top_sites(sites, trend_levels) < 1,
        Feature.MANY_TOP_SITES: several and on_top.sum() > _MOST_FUSED_SITES,
        Feature.NO_TREND: not len(trend_levels),
        Feature.HELD: options.bound_names(sites.levels),
        Feature.CUSTOM_KERNEL: options.kernel.custom,
        Feature.ROUGH_KERNEL: any(one and not one.is_differentiable for one in options.kernel.levels),
        Feature.NONLINEAR: several and options.fusion == "nonlinear",
        Feature.VARYING: options.varying,
        Feature.FAMILY: options.family is not None,
        Feature.LEVELWISE: options.estimation == "levelwise" and (several or options.varying),
        Feature.LBFGS: options.optimizer == "lbfgs",
        Feature.FULL_UNCERTAINTY: options.uncertainty == "full",
    }
    return {feature for feature, holds in present.items() if holds}


def obstacle_to(wanted: Feature | type[Solver], features: Collection[Feature]) -> Feature | None:
    """Find the first of the features that rules out another feature, or a solver."""
    conflicts = _CONFLICTS[wanted] if isinstance(wanted, Feature) else wanted.unsupported
    return next((feature for feature in conflicts if feature in features), None)


def require_compatible(features: Collection[Feature], solver: type[Solver] | None = None) -> None:
    """Refuse options that ask for what the rest of the fit rules out."""
    for wanted, (name, default) in _OPTIONS.items():
        if wanted in features and (obstacle := obstacle_to(wanted, features)):
            raise InputError(f"{wanted} does not go with {obstacle}. Use {option(name, default)}.", argument=name)
    if solver and (obstacle := obstacle_to(solver, features)):
        raise InputError(
            f"The {solver.title} solver does not support {obstacle}. Leave that out, or use "
            f"{option('solver', 'exact')}.",
            argument="solver",
        )


def require_unordered_supported(sites: Sites, features: Collection[Feature], options: KrigingOptions) -> None:
    """Refuse what rules out integration at any level, since only an integrated model takes several levels below."""
    reason = _why_not_tried(Feature.INTEGRATION, features, options, ExactSolver)
    if obstacle := obstacle_to(Feature.UNORDERED, features):
        reason = f"it does not go with {obstacle}"
    if not (_is_left_open(Feature.INTEGRATION, options) and options.integrates):
        reason = "it needs the defaults of fusion, objective and uncertainty"
    if np.bincount(sites.level)[1:].max() > _MOST_FUSED_SITES:
        reason = f"only one of the cheapest levels may have over {_MOST_FUSED_SITES:,} sites"
    if reason:
        raise InputError(
            f"A model of {Feature.UNORDERED} cannot be fitted: {reason}. Change that, or give the levels an order.",
            argument="levels",
        )


def is_tried(wanted: Feature, features: Collection[Feature], options: KrigingOptions, solver: type[Solver]) -> bool:
    """Whether the list of models has entries with this feature."""
    if wanted in features:
        return True
    return _is_left_open(wanted, options) and not _why_not_tried(wanted, features, options, solver)


def _is_left_open(wanted: Feature, options: KrigingOptions) -> bool:
    return {
        Feature.NONLINEAR: options.fusion == "auto",
        Feature.CUT: options.fusion == "auto",
        Feature.ALONE: options.fusion != "nonlinear",
        Feature.INTEGRATION: options.fusion == "auto" and options.objective == "map",
        Feature.VARYING: options.coefficients == "auto",
        Feature.FAMILY: options.automatic,
    }[wanted]


def _why_not_tried(
    wanted: Feature, features: Collection[Feature], options: KrigingOptions, solver: type[Solver]
) -> str | None:
    if obstacle := obstacle_to(wanted, features):
        return f"it does not go with {obstacle}"
    if wanted in solver.unsupported:
        return f"the {solver.title} solver does not support it"
    if wanted is Feature.FAMILY:
        return f"it is not chosen for a model with {Feature.HELD}" if Feature.HELD in features else None
    if Feature.LEVELWISE in features:
        return f"it is not chosen under {Feature.LEVELWISE}"
    is_open = None in options.kernel.levels if wanted is Feature.VARYING else options.kernel.automatic
    return None if is_open else "the kernel is named" + f". Ask for it with {wanted}" * (wanted in _OPTIONS)


def omissions(
    sites: Sites, trend_levels: Indices, options: KrigingOptions, solver: type[Solver], streams: bool = False
) -> list[str]:
    """List, in sentences, what was left to "auto" and would have suited these data, but was not tried."""
    features = features_of(sites, trend_levels, options, streams)
    subjects = {
        Feature.NONLINEAR: "Nonlinear fusion" * (sites.levels > 1),
        Feature.VARYING: "A varying coefficient" * (len(trend_levels) > 0),
        Feature.FAMILY: "Noise that is not Gaussian" * bool((sites.learned | sites.replicated).any()),
    }
    return [
        f"{subject} was not tried: {reason}."
        for wanted, subject in subjects.items()
        if subject and _is_left_open(wanted, options) and wanted not in features
        if (reason := _why_not_tried(wanted, features, options, solver))
    ]
