"""The list of models that "auto" means, with their prior odds.

It grows in rounds, since fitting every combination would take a hundred times as long. Each round is a function from
the models fitted so far to more entries, which vary the best of those. `learned`, `families` and `relations` hold
the entries for kernels that learn a geometry, for other noise, and for other relations between the levels.
"""

import math
from collections.abc import Sequence

from mfgp._base.features import Feature
from mfgp._data.sites import can_show_sparsity
from mfgp._models.estimation.data import TrainingData
from mfgp._models.selection import learned
from mfgp._models.selection.entries import Entry, Scored
from mfgp._models.selection.links import links, log_scales
from mfgp._models.selection.weights import ranked
from mfgp._models.spec.hyperparameters import fixed_names
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import LevelKernel, named_kernel
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.priors import SPARSE, Assumptions

# The kernels of the first round, each with its variations, as (kernel, whether the inputs are warped).
_KERNELS = {
    "matern52": (("gaussian", False), ("matern32", False), ("gaussian", True), ("matern52", True)),
    "additive": (("additive", True),),
}
# Prior odds, in nats.
_ROUGH_ODDS = -40.0  # over the top level's sites: few cannot rule out a rough kernel, which widens every interval
_ORDER_CHANCES = {0.5: 0.04, 1.0: 0.45, 2.0: 0.3, 3.0: 0.03, 4.0: 0.08}  # the rest is for any other order

_MOST_VARIED, _FARTHEST_BEHIND = 3, 12.0  # the second is in nats
_TIE = 1.0  # in nats
_SITES_AN_INPUT_FOR_JUMPS = 5  # a sparser design shows no jump, and a rough kernel would only pass for noise
_FEWEST_TO_WARP = 40  # top-level sites, to tell a warp from a link
_MOST_VARYING_COLUMNS = 6  # more are regressors rather than formulas, and each costs a process


def plain_models(data: TrainingData) -> list[Entry]:
    """List the first round: a Matérn and an additive kernel, on each scale of the inputs, under each link."""
    fitted, sites, inputs = data.options.kernel.fitted, data.sites, data.sites.axes.shape[1]
    many_inputs = can_show_sparsity(int((sites.level == 0).sum()), inputs)
    usual = [SPARSE] if many_inputs and priors_are_open(data) else []
    prior = Assumptions(tuple(fitted.assumes if fitted else usual))
    if _kernels_are_open(data):
        kernels: list[tuple[str, LevelKernel | None]] = [
            (name, None) for name in list(_KERNELS)[: 2 if sites.x.shape[1] > 1 else 1]
        ]
    else:
        held = data.options.bound_names(sites.levels)
        name = "additive" if any(name.startswith("interaction") for name in held) else "matern52"
        kernels = [(name, learned.held_kernel(data))]
    scales = [(log_axes, link) for log_axes in log_scales(data) for link in links(data)]
    specs = [
        ModelSpec(kernel_form(data, name, log_axes).with_first(first), data.mean, link, data.family, prior)
        for name, first in kernels
        for log_axes, link in scales
    ]
    # Evidence under a flat prior on the trend compares only models with the same columns.
    return [Entry(spec) for spec in specs if data.scaling(spec).columns == data.scaling(specs[0]).columns]


def on_best_scales(data: TrainingData, models: Sequence[Scored]) -> list[Scored]:
    """Keep each kernel of the first round on its two best scales, or near copies of one would crowd out the rest.

    On a medium design it stays on the plain scale too, since a link may only be making up for the lack of a warp.
    """
    if not _kernels_are_open(data):
        return list(models)
    kept, medium = [], data.sites.on_top.sum() > _FEWEST_TO_WARP and len(models[0].fit.sizes) == 1
    for kernel in dict.fromkeys(one.spec.kernel.levels for one in models):
        group = [one for one in models if one.spec.kernel.levels == kernel]
        best = _leading(group, 2, _FARTHEST_BEHIND / 2)
        with_plain = medium and all(one is not group[0] for one in best)
        kept += [*best, group[0]] if with_plain else best
    return kept


def other_kernels(data: TrainingData, models: Sequence[Scored]) -> list[Entry]:
    """Vary each model's smoothness, and warp its inputs."""
    if not _kernels_are_open(data):
        return []
    return [
        one.variant(kernel=kernel_form(data, name, one.spec.kernel.log_axes, warped))
        for one in models
        for name, warped in _KERNELS[_open_kernel(data, one)]
        if not (warped and data.options.warped)  # every model is warped already
    ]


def roughest(data: TrainingData, models: Sequence[Scored]) -> list[Entry]:
    """Try the exponential kernel on each scale where Matérn 3/2 is not clearly worse than 5/2."""
    sites, count = data.sites, int(data.sites.on_top.sum())
    if not _kernels_are_open(data) or count < _SITES_AN_INPUT_FOR_JUMPS * sites.x.shape[1] or sites.gradient_count:
        return []
    scores = {one.spec: one.score for one in models}

    def with_kernel(one: Scored, name: str, log_odds: float = 0.0) -> Entry:
        return one.variant(log_odds, kernel=kernel_form(data, name, one.spec.kernel.log_axes))

    return [
        with_kernel(one, "exponential", _ROUGH_ODDS / count)
        for one in models
        if _open_kernel(data, one) == "matern32" and one.score > scores[with_kernel(one, "matern52").spec] - _TIE
    ]


def _open_kernel(data: TrainingData, model: Scored) -> str:
    """Name the kernel that a model has at the levels that the user left open."""
    return model.spec.kernel.levels[data.options.kernel.by_level(data.sites.levels).index(None)].name


def varying(data: TrainingData, plain: Sequence[Scored]) -> list[Entry]:
    """Let the coefficients of the plainest model vary. Under a link, one that swings could send y far out."""
    plainest = min(plain, key=lambda one: one.spec.kernel.levels[0].name == "additive")
    columns = plainest.fit.scaling.trend_kept.sum() * (not plainest.spec.kernel.varying)
    if not (0 < columns <= _MOST_VARYING_COLUMNS and _kernels_are_open(data) and data.tries(Feature.VARYING)):
        return []
    return [plainest.variant(kernel=plainest.spec.kernel._replace(varying=True))]


def learned_kernels(data: TrainingData, plain: Sequence[Scored], models: Sequence[Scored]) -> list[Entry]:
    """Let the kernel learn directions, a boundary or latent categories, where the models so far hint at that."""
    return learned.entries(plain, models) if priors_are_open(data) and data.options.kernel.automatic else []


def usual_orders(data: TrainingData, models: Sequence[Scored]) -> list[Entry]:
    """Fix the order of convergence at each usual one within a factor of 2 of its estimate, which is often rough."""
    if not data.sites.refined or data.options.objective != "map" or data.options.fixed or Feature.HELD in data.features:
        return []
    any_other = 1 - sum(_ORDER_CHANCES.values())
    return [
        one.variant(math.log(chance / any_other), prior=one.spec.prior._replace(order=order))
        for one in _leading(models, _MOST_VARIED, _FARTHEST_BEHIND)
        for order, chance in _ORDER_CHANCES.items()
        if abs(math.log(order) - one.fit.result.theta[one.fit.architecture.order.start]) < math.log(2)
    ]


def kernel_form(data: TrainingData, name: str, log_axes: tuple[int, ...], warped: bool = False) -> KernelForm:
    """Give the named kernel to each level that the user left open."""
    options = data.options
    levels = tuple(kernel or named_kernel(name) for kernel in options.kernel.by_level(data.sites.levels))
    return KernelForm(levels, log_axes, warped or options.warped, options.varying and data.has_trends)


def _kernels_are_open(data: TrainingData) -> bool:
    """Whether any level's kernel is left to the data. A fixed lengthscale or variance is that of one kernel."""
    held = fixed_names(data.options.fixed) - {"rho", "noise", "order"}
    return None in data.options.kernel.levels and not held and Feature.LEVELWISE not in data.features


def priors_are_open(data: TrainingData) -> bool:
    """Whether the user left both a kernel and the priors to mfgp."""
    return _kernels_are_open(data) and data.options.objective == "map" and Feature.HELD not in data.features


def _leading(models: Sequence[Scored], most: int, window: float) -> list[Scored]:
    best = ranked(models)[:most]
    return [one for one in best if one.score >= best[0].score - window]
