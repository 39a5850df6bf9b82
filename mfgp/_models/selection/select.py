"""What "auto" does: list the models, fit them, and weigh them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mfgp._base.features import Feature
from mfgp._inference.optim.batching import batched_map
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.derived import evidence_of_first, with_own_slopes, without_top_level
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.selection import candidates
from mfgp._models.selection.entries import Entry, Scored, fit_entries, grown
from mfgp._models.selection.families import other_families
from mfgp._models.selection.weights import ranked, weigh
from mfgp._models.spec.capabilities import is_tried
from mfgp._models.spec.cut import Cut, find_cut
from mfgp._models.spec.model_spec import Mean, ModelSpec, Relation
from mfgp._models.spec.working import Family

_FEWEST_ALONE = 5  # top-level sites. Fewer support no model of their own, and fit one by chance.
_MOST_REFITTED = 3
# In nats. Where a cheap level is seen to fail, a model that leans on it there can be far out between the top level's
# sites, and one that does not loses little.
_CUT_ODDS = 6.5


class Selection(NamedTuple):
    """Fits with their weights, the heaviest first. The best joint one is always among them, if need be at 0."""

    weighted: list[tuple[Fit, float]]
    log_evidence: float  # of the best
    below: "Selection | None" = None  # for the lower levels, if any fit is of the top level only

    @property
    def best_joint(self) -> Fit:
        return next(fit for fit, _ in self.weighted if fit.spec.relation is Relation.JOINT)

    def mixture(self) -> Mixture:
        joint, kept = self.best_joint, [fit.candidate(weight) for fit, weight in self.weighted]
        return Mixture(joint.sites, kept, joint.options.device, self.below and self.below.mixture())


def select(data: TrainingData) -> Selection:
    selection = _with_other_relations(search(data))
    fits, weights = zip(*selection.weighted, strict=True)
    levelwise = Feature.LEVELWISE in data.features  # its fits are finished as they are
    finished = fits if levelwise else batched_map(Fit.with_link_on_mean, fits)
    return selection._replace(weighted=list(zip(finished, weights, strict=True)))


def search(data: TrainingData) -> list[Scored]:
    """Fit the rounds of the list to a subset of the sites, and then the best models to ever more of them."""
    first = fit_entries(candidates.plain_models(data), data)
    if data.under and (family := _better_family(data, first)):
        return search(data.under(family))
    models = candidates.on_best_scales(data, first)
    models += fit_entries(
        candidates.other_kernels(data, models) + candidates.varying_coefficients(data, first[0]), data
    )
    for vary in (candidates.same_units, candidates.little_noise, candidates.usual_orders):
        models += fit_entries(vary(data, models), data)
    return _on_all_sites(models)


def _better_family(data: TrainingData, models: Sequence[Scored]) -> Family:
    """Weigh the best Gaussian model against those with other noise. A mixture has one family, which is the winner's."""
    best = max(models, key=lambda one: one.score)
    if not (others := fit_entries(other_families(data, models), data)):
        return None
    # Each family's link is on the mean, and so must the Gaussian's be for its evidence to compare.
    return max([best._replace(fit=best.fit.with_link_on_mean()), *others], key=lambda one: one.score).spec.likelihood


def _on_all_sites(models: list[Scored]) -> list[Scored]:
    for size in models[0].fit.sizes if models else ():
        if size > models[0].fit.size:
            models = grown(ranked(models)[: _most_kept(size)], size)
    return models


def _most_kept(size: int) -> int:
    """Each model costs a fit and a share of every prediction, and large designs seldom leave a tie."""
    return 6 if size <= 150 else 3 if size <= 1000 else 1


def _with_other_relations(joint: list[Scored]) -> Selection:
    """Weigh joint models against models of the top level only, which leave the lower ones to a mixture of their own."""
    best = ranked(joint)[0]
    data = best.fit.data
    if not _is_tried(Feature.ALONE, data) and not _is_tried(Feature.NONLINEAR, data):
        return _weighed(joint)
    # A first look takes the lower levels as the best joint model has them, which spares most fits a search of those.
    below = _with_other_relations([Scored(without_top_level(best.fit))])
    given = below.log_evidence + best.log_prior
    alone = _given(given, _alone(data, best.spec, best.score - given))
    lower = LowerLevels(below.mixture(), data.sites)
    first_look = _weighed(joint, alone + _given(given, _fused(data, best.spec, lower)), below)
    if first_look.below is None and not _cut(data, lower):
        return first_look
    below = select(replace(data.without_top_level(), log_axes=best.spec.kernel.log_axes))
    lower = LowerLevels(below.mixture(), data.sites)
    others = _fused(data, best.spec, lower, thorough=True) + _sides(data, best.spec, _cut(data, lower))
    return _weighed(joint, alone + _given(given, others), below)


def _is_tried(feature: Feature, data: TrainingData) -> bool:
    return data.sites.levels > 1 and is_tried(feature, data.features, data.options, data.solver)


def _given(log_evidence: float, models: Sequence[Scored]) -> list[Scored]:
    return [one._replace(log_given=one.log_given + log_evidence) for one in models]


def _weighed(joint: list[Scored], others: Sequence[Scored] = (), below: Selection | None = None) -> Selection:
    data = joint[0].fit.data
    fused = [one for one in others if one.spec.relation is Relation.FUSED]
    kept = weigh(
        fused if fused and Feature.NONLINEAR in data.features else [*joint, *others], _most_kept(len(data.sites))
    )
    weighted, relations = [(one.fit, weight) for one, weight in kept], {one.spec.relation for one, _ in kept}
    if Relation.JOINT not in relations:
        weighted.append((ranked(joint)[0].fit, 0.0))
    return Selection(
        weighted, max(one.log_evidence for one, _ in kept), None if relations == {Relation.JOINT} else below
    )


def _alone(data: TrainingData, joint: ModelSpec, to_beat: float) -> list[Scored]:
    """Fit models of the top level that ignore the others, unless one like the best joint model is far behind it."""
    top = data.of_top_level(Mean(Relation.ALONE), joint.kernel.log_axes)
    spare = len(top.sites) - _FEWEST_ALONE
    if spare < 0 or not _is_tried(Feature.ALONE, data):
        return []
    kernel = joint.kernel._replace(levels=joint.kernel.levels[-1:], varying=False)
    (like_joint,) = _on_all_sites(fit_entries([Entry(ModelSpec(kernel, top.mean, joint.link, data.family))], top))
    # A model must come within about 3 nats to matter, and a search gains more where it has more sites.
    return search(top) if like_joint.score + 3 + spare > to_beat else []


def _fused(data: TrainingData, joint: ModelSpec, lower: LowerLevels, thorough: bool = False) -> list[Scored]:
    """Fit models of the top level that are given the prediction below."""
    if not _is_tried(Feature.NONLINEAR, data):
        return []
    top = data.of_top_level(Mean(Relation.FUSED), joint.kernel.log_axes, lower)
    models = _on_all_sites(fit_entries(candidates.fused_models(top, joint), top))
    if thorough and models:
        best = sorted(models, key=lambda one: -one.score - candidates.factor_log_prior(one.fit))[:_MOST_REFITTED]
        models = batched_map(lambda one: one._replace(fit=with_own_slopes(one.fit)), best)
        models += _on_all_sites(fit_entries(candidates.little_noise(top, models), top))
    return [one._replace(log_prior=one.log_prior + candidates.factor_log_prior(one.fit)) for one in models]


def _cut(data: TrainingData, lower: LowerLevels) -> Cut | None:
    """Find where the level below stops being right, if it does, and if enough of its sites lie before that."""
    top = lower.top_sites
    has_own_trend = lower.top in data.trend_levels
    if data.family or has_own_trend or not _is_tried(Feature.CUT, data):
        return None
    cut = find_cut(top.axes, top.y, lower.mean)
    return cut if cut and len(cut.pooled(data.sites)) - len(top) >= 3 + len(data.trend_levels) else None


def _sides(data: TrainingData, joint: ModelSpec, cut: Cut | None) -> list[Scored]:
    """Fit the models of both sides of a cut. They stand or fall together, so the best of each gets the same score."""
    if cut is None:
        return []
    means = Mean(Relation.INSIDE_CUT, cut=cut), Mean(Relation.OUTSIDE_CUT, cut=cut)
    sides = [
        ranked(side) for side in batched_map(search, [data.of_top_level(one, joint.kernel.log_axes) for one in means])
    ]
    inside, choices = sides[0][0].fit, 2 * (data.sites.axes.shape[1] + 1)  # of an axis and a side, which the data made
    evidence = inside.log_evidence - evidence_of_first(inside, len(inside.sites) - int(data.sites.on_top.sum()))
    log_prior = _CUT_ODDS - math.log(choices * len(sides))
    return [Scored(one.fit, one.log_prior + log_prior, evidence - side[0].score) for side in sides for one in side]
