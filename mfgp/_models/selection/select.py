"""What "auto" does: list the models, fit them, and weigh them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mfgp._base.features import Feature
from mfgp._inference.optim.batching import batched_map
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.derived import with_drawn_boundaries, without_top_level
from mfgp._models.estimation.fit import Fit
from mfgp._models.integration.integrate import with_integrated
from mfgp._models.integration.share import Plan
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.selection import relations
from mfgp._models.selection.entries import Entry, Scored, fit_entries
from mfgp._models.selection.search import best_plain_model, on_all_sites, search
from mfgp._models.selection.weights import most_kept, ranked, weigh
from mfgp._models.spec.model_spec import Mean, Relation


@dataclass(frozen=True)
class Selection:
    """Fits with their weights, the heaviest first. The best joint one is always among them, if need be at 0."""

    weighted: list[tuple[Fit, float]]
    log_evidence: float  # of the best
    log_given: float = 0.0  # the part of that which is the lower levels', where it is known
    below: "Selection | None" = None  # for the lower levels, if any model is of the top level only
    plan: Plan | None = None  # of an integrated model, which takes its share from the fits

    @property
    def best_joint(self) -> Fit:
        return next(fit for fit, _ in self.weighted if fit.spec.relation is Relation.JOINT)

    @cached_property
    def mixture(self) -> Mixture:
        joint, kept = self.best_joint, [fit.candidate(weight) for fit, weight in self.weighted]
        of_fits = Mixture(joint.sites, kept, joint.options.device, self.below.mixture if self.below else None)
        return with_integrated(of_fits, self.plan, joint.options) if self.plan else of_fits


def select(data: TrainingData) -> Selection:
    """Fit the joint models of all the levels, weigh them against the other relations, and finish those that count."""
    plan = data.plan
    if data.sites.levels > 1 and not plan.mean.parents:
        selection = _unrelated(best_plain_model(data))
    elif plan.share == 1:  # no optimised model will have any weight
        selection = _weighed(best_plain_model(data))
    else:
        selection = _against_other_relations(search(data))
    if plan.share and plan.mean.parents and selection.below is None:
        best = selection.best_joint
        below = _select_below(best) if plan.mean.finer_than is None else _of_coarser_runs(best, plan.mean)
        selection = replace(selection, below=below, log_given=selection.log_given or below.log_evidence)
    plan = plan._replace(optimised_evidence=selection.log_evidence - selection.log_given)
    finished = batched_map(lambda pair: (pair[0].with_link_on_mean(), pair[1]), selection.weighted)
    finished = sorted((one for pair in finished for one in with_drawn_boundaries(*pair)), key=lambda pair: -pair[1])
    return replace(selection, weighted=finished, plan=plan if plan.share else None)


def _select_below(joint: Fit) -> Selection:
    return select(replace(joint.data.without_top_level(), log_axes=joint.spec.kernel.log_axes))


def _of_coarser_runs(joint: Fit, mean: Mean) -> Selection:
    """Fit the same model to all but the finest runs. The gap in evidence is then how well it foretold those."""
    data, prior = joint.data.without_finest_runs(mean), joint.spec.prior
    spec = joint.spec._replace(prior=prior if data.sites.refined else prior._replace(order=None))
    (coarser,) = on_all_sites(fit_entries([Entry(spec)], data))
    return Selection([(coarser.fit.with_link_on_mean(), 1.0)], coarser.log_evidence)


def _unrelated(joint: list[Scored]) -> Selection:
    """Model the top level alone, since it has no order with the levels before it."""
    best = joint[0].fit
    alone = search(best.data.of_top_level(Mean(Relation.ALONE), best.spec.kernel.log_axes))
    return _weighed(joint, alone, _select_below(best), only_of_top=True)


def _against_other_relations(joint: list[Scored]) -> Selection:
    """Add the models of the top level only to the list. They leave the lower levels to a selection of their own."""
    best = ranked(joint)[0]
    data, spec = best.fit.data, best.spec
    if data.sites.levels == 1 or not (data.tries(Feature.ALONE) or data.tries(Feature.NONLINEAR)):
        return _weighed(joint)

    # A first look takes the lower levels as the best joint model has them, which spares most fits a search of those.
    below = _against_other_relations([Scored(without_top_level(best.fit))])
    given = below.log_evidence + best.log_prior  # the odds among joint models say nothing of the relation
    lower = LowerLevels(below.mixture, data.sites)
    alone = relations.alone(data, spec, to_beat=best.score - given)
    first_look = _weighed(joint, alone + relations.fused(data, spec, lower), below, given)
    if first_look.below is None and relations.cut_of(data, lower) is None:
        return first_look

    below = _select_below(best.fit)
    lower = LowerLevels(below.mixture, data.sites)
    others = alone + relations.fused(data, spec, lower, refined=True) + relations.sides(data, spec, lower)
    return _weighed(joint, others, below, given)


def _weighed(
    joint: list[Scored],
    of_top: Sequence[Scored] = (),
    below: Selection | None = None,
    given: float = 0.0,
    only_of_top: bool = False,
) -> Selection:
    """Weigh all the models. `given` is the evidence of the lower levels, which those `of_top` do not account for."""
    data, others = joint[0].fit.data, [one._replace(log_given=one.log_given + given) for one in of_top]
    demanded = others if only_of_top or Feature.NONLINEAR in data.features else []
    kept = weigh(demanded or [*joint, *others], most_kept(len(data.sites)))
    weighted, found = [(one.fit, weight) for one, weight in kept], {one.spec.relation for one, _ in kept}
    if Relation.JOINT not in found:
        weighted.append((ranked(joint)[0].fit, 0.0))
    return Selection(
        weighted, max(one.log_evidence for one, _ in kept), given, None if found == {Relation.JOINT} else below
    )
