"""The models of the top level only: alone, given the prediction below, or on the two sides of a cut.

In each function, `data` are those of all the levels and `joint` is the best joint model of them.
"""

import math

import numpy as np

from mfgp._base.columns import BELOW
from mfgp._base.features import Feature
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link, is_positive
from mfgp._inference.optim.batching import batched_map
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.derived import evidence_of_first, with_own_slopes
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.selection.candidates import kernel_form
from mfgp._models.selection.entries import Entry, Scored, fit_entries
from mfgp._models.selection.links import links
from mfgp._models.selection.search import on_all_sites, search
from mfgp._models.selection.weights import ranked
from mfgp._models.spec.cut import Cut, find_cut
from mfgp._models.spec.model_spec import Mean, ModelSpec, Relation

# Prior odds against the joint model, in nats.
_FUSED_ODDS = -2.0  # a joint model is simpler to read and faster to ask
_BEND_ODDS = -2.0  # for a curve, and for a link of its own: among so many ways to bend, one fits a few sites by chance
_CUT_ODDS = 6.5  # leaning on a level where it is seen to fail costs far more than ignoring it there

_FEWEST_ALONE = 5  # top-level sites. Fewer support no model of their own, and fit one by chance.
_FEWEST_BORROWED, _MOST_REFINED = 3, 3


def alone(data: TrainingData, joint: ModelSpec, to_beat: float) -> list[Scored]:
    """Fit models that ignore the lower levels, unless one like the joint model scores far below `to_beat`."""
    top = data.of_top_level(Mean(Relation.ALONE), joint.kernel.log_axes)
    spare = len(top.sites) - _FEWEST_ALONE
    if spare < 0 or not data.tries(Feature.ALONE):
        return []
    kernel = joint.kernel._replace(levels=joint.kernel.levels[-1:], varying=False)
    (like_joint,) = on_all_sites(fit_entries([Entry(ModelSpec(kernel, top.mean, joint.link, data.family))], top))
    # A model must come within about 3 nats to matter, and a search gains more where it has more sites.
    return search(top) if like_joint.score + 3 + spare > to_beat else []


def fused(data: TrainingData, joint: ModelSpec, lower: LowerLevels, refined: bool = False) -> list[Scored]:
    """Fit models that are given the prediction below. If `refined`, the best carry its error by their own slopes."""
    if not data.tries(Feature.NONLINEAR):
        return []
    top = data.of_top_level(Mean(Relation.FUSED), joint.kernel.log_axes, lower)
    entries = [one for one in _fused_entries(top, joint) if top.identifies(one.spec)]
    models = on_all_sites(fit_entries(entries, top))
    if refined and models:
        best = sorted(models, key=lambda one: -_with_factor_prior(one).score)[:_MOST_REFINED]
        models = batched_map(lambda one: one._replace(fit=with_own_slopes(one.fit)), best)
    return list(map(_with_factor_prior, models))


def _fused_entries(top: TrainingData, joint: ModelSpec) -> list[Entry]:
    """List a line, a varying factor and a curve, on each scale."""
    line = kernel_form(top, "matern52", joint.kernel.log_axes)._replace(varying=joint.kernel.varying and top.has_trends)
    smooth = kernel_form(top, "gaussian", line.log_axes)._replace(varying=line.varying, response=True)
    forms = list(dict.fromkeys([line, line._replace(factor=True), line._replace(response=True), smooth]))
    entries = []
    for link, below_link in _scales(top, joint.link):
        own_link = link.describe() != below_link.describe() or link.describe() not in ("none", joint.link.describe())
        for form in forms:
            spec = ModelSpec(form, Mean(Relation.FUSED, below_link), link, top.family)
            entries.append(Entry(spec, _FUSED_ODDS + _BEND_ODDS * (own_link + (form != line))))
    return entries


def _scales(top: TrainingData, joint_link: Link) -> list[tuple[Link, Link]]:
    """Pair each link with the same one on the level below, if that is positive. A log also takes it as it is."""
    below = np.asarray(top.sites.below)
    positive, pairs = is_positive(np.r_[below, top.other_values]), []
    # A negative power has a pole, which a line through few sites can reach. So the lower levels must vouch for one.
    may_have_pole = joint_link.power < 0 or top.options.transform is not None
    for link in (one for one in links(top) if may_have_pole or not one.power < 0):
        pairs += [(link, link.alike(below))] * (positive and link.power != 1)
        pairs += [(link, BoxCox())] * (not positive or link.power in (0, 1))
    return pairs


def _with_factor_prior(model: Scored) -> Scored:
    """Give the factor on the level below a prior like that of rho, in place of a trend's flat one."""
    factor = model.fit.result.beta[model.fit.architecture.place(BELOW)]
    return model._replace(log_prior=model.log_prior - 0.5 * (math.log(math.tau) + (factor - 0.7) ** 2 / 2))


def cut_of(data: TrainingData, lower: LowerLevels) -> Cut | None:
    """Find where the level below stops being right, if it does, and if enough of its sites lie before that."""
    if data.family or lower.top in data.trend_levels or not data.tries(Feature.CUT):
        return None
    top = lower.top_sites
    cut = find_cut(top.axes, top.y, lower.mean)
    return cut if cut and len(cut.pooled(data.sites)) - len(top) >= _FEWEST_BORROWED + len(data.trend_levels) else None


def sides(data: TrainingData, joint: ModelSpec, lower: LowerLevels) -> list[Scored]:
    """Fit the models of both sides of any cut. They stand or fall together, so the best of each gets the same score."""
    if (cut := cut_of(data, lower)) is None:
        return []
    means = Mean(Relation.INSIDE_CUT, cut=cut), Mean(Relation.OUTSIDE_CUT, cut=cut)
    found = list(map(ranked, batched_map(search, [data.of_top_level(one, joint.kernel.log_axes) for one in means])))
    inside, choices = found[0][0].fit, 2 * (data.sites.axes.shape[1] + 1)  # of an axis and a side, which the data made
    evidence = inside.log_evidence - evidence_of_first(inside, len(inside.sites) - len(lower.top_sites))
    log_prior = _CUT_ODDS - math.log(choices * len(found))
    return [Scored(one.fit, one.log_prior + log_prior, evidence - side[0].score) for side in found for one in side]
