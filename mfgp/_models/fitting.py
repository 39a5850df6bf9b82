"""From checked rows to a fitted kriging model, and from one of those and more rows to the next."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mfgp._base.errors import InputError, JitterWarning, TrustWarning, WildRunWarning
from mfgp._base.features import Feature
from mfgp._data.limits import keep_to, require_within
from mfgp._data.links import Logit
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models import notes
from mfgp._models.estimation.solving import choose_solver, renewed
from mfgp._models.fitted import FittedKriging
from mfgp._models.integration.share import outgrows
from mfgp._models.mixture.marginals import moments
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.pilot import on_all_sites, pilot_of
from mfgp._models.preparation import Preparation
from mfgp._models.queries import Query
from mfgp._models.screening import Screen
from mfgp._models.selection.select import Selection, select
from mfgp._models.spec.capabilities import obstacle_to
from mfgp._models.spec.model_spec import Relation
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import Note
from mfgp.likelihoods import GammaLikelihood, StudentLikelihood

_FARTHEST_SCORE = 5.0
_FEATURE_OF = {
    Relation.INTEGRATED: Feature.INTEGRATION,
    Relation.FUSED: Feature.NONLINEAR,
    Relation.ALONE: Feature.ALONE,
    Relation.INSIDE_CUT: Feature.CUT,
}


def fit(schema: Schema, observations: Observations, options: KrigingOptions) -> FittedKriging:
    """Leave out any outliers, select and weigh the models, and note what the user should know."""
    screen = Screen(observations, schema.trend_levels, options)
    prepared = Preparation(schema, observations, screen.gross(), options)
    selection = select(pilot_of(prepared.data()))
    if again := _without_misfits(screen, prepared, selection):
        prepared, selection = again
    best = selection.best_joint
    data = prepared.under(best.spec.likelihood)
    mixture = on_all_sites(selection, data)
    found = [
        *notes.outlier_notes(observations, prepared.outliers),
        *notes.level_order_notes(data.sites, schema, options),
        *notes.given_noise_notes(prepared.runs.sites, data.sites, options),
        *notes.solver_notes(data),
        *notes.notes_on(best, schema, predicts=any(one.weight and not one.integral for one in mixture.candidates)),
        *notes.convergence_notes(mixture),
        *(notes.unconfirmed_noise_notes(mixture) if options.automatic and options.kernel.automatic else ()),
    ]
    return _assembled(prepared, mixture, found)


def _without_misfits(
    screen: Screen, prepared: Preparation, selection: Selection
) -> tuple[Preparation, Selection] | None:
    """Select again if the fit shows more outliers, and Gaussian noise suits the other runs."""
    options, best = prepared.options, selection.best_joint
    # The errors of a joint model that has lost to another relation say nothing of the noise.
    outweighed = sum(weight for one, weight in selection.weighted if one.spec.relation is Relation.JOINT) < 0.5
    if outweighed or options.family or not options.screens or {Feature.HELD, Feature.GRADIENTS} & prepared.features:
        return None
    family = best.spec.likelihood
    # A few outliers among lone runs can pass for skewed or heavy-tailed noise.
    if family and not (isinstance(family, GammaLikelihood | StudentLikelihood) and best.sites.learned.any()):
        return None
    outliers = screen.with_misfits(screen.plain_fit(prepared.outliers) if family else best, prepared.outliers)
    if len(outliers) == len(prepared.outliers):
        return None
    rest = Preparation(prepared.schema, prepared.observations, outliers, options)
    again = select(pilot_of(rest.data() if family else replace(rest.under(None), under=None)))
    return None if again.best_joint.spec.likelihood else (rest, again)


def _assembled(prepared: Preparation, mixture: Mixture, found: Iterable[Note]) -> FittedKriging:
    best, sites, options = mixture.best_joint, mixture.sites, prepared.options
    if best.family and best.working:  # the variance at the fitted mean is the one to plan and plot by
        sites = replace(sites, noise=np.where(sites.learned, sites.noise, best.working.noise))
    noise = NewRunNoise(sites, options, keep_to(prepared.runs.rows.y, best.limits), prepared.surfaces[best.family])
    if sites is not mixture.sites or mixture.device != options.device:  # or else it keeps its factorisations
        mixture = Mixture(sites, mixture.candidates, options.device, mixture.below, mixture.described)
    return FittedKriging(
        prepared.schema, prepared.observations, options, mixture, noise, tuple(found), prepared.outliers
    )


def extend(fitted: FittedKriging, more: Observations) -> FittedKriging:
    """Condition on more rows, keeping the scaling, the hyperparameters and the weights."""
    schema, options, best = fitted.schema, fitted.options, fitted.best_joint
    observations = fitted.observations.followed_by(more)
    found = Screen(observations, schema.trend_levels, options).gross()
    outliers = np.union1d(fitted.outliers, found[found >= len(fitted.observations.y)])
    replicated = np.unique(fitted.sites.level[fitted.sites.replicated]).tolist()
    prepared = Preparation(schema, observations, outliers, options, replicated)
    if _rules_out_a_choice(fitted, prepared):
        return fit(schema, observations, fitted.for_refit(options))
    sites = prepared.under(best.family).sites
    unlearned = sites.learned & ~np.isin(sites.level, best.architecture.noisy_levels)
    if unlearned.any():
        raise InputError(
            f"noise_var is needed for level {schema.levels[sites.level[unlearned][0]]!r}, which has no learned "
            "noise variance. Give it, or pass refit=True.",
            argument="noise_var",
        )
    require_within(sites, best.limits)
    choose_solver(sites, replace(options, solver=best.solver.name), prepared.features)
    mixture, jitter = renewed(fitted.mixture, sites, options)
    stale = [kind.__name__ for kind in (JitterWarning, TrustWarning, WildRunWarning)]
    kept = [note for note in fitted.notes if note.category not in stale]
    return _assembled(
        prepared, mixture, [*notes.outlier_notes(observations, outliers), *kept, *notes.jitter_notes(jitter)]
    )


def _rules_out_a_choice(fitted: FittedKriging, prepared: Preparation) -> bool:
    """Whether the rows now contradict a kernel, a front, a link, a relation, the family or the limits."""
    specs, (rows, _, sites, _) = [one.spec for one in fitted.mixture.every_candidate], prepared.runs
    family = fitted.best_joint.family
    used = {_FEATURE_OF[one.relation] for one in specs if one.relation in _FEATURE_OF} | (
        {Feature.FAMILY} if family else set()
    )
    if any(obstacle_to(feature, prepared.features - {Feature.MANY_TOP_SITES}) for feature in used):
        return True
    if outgrows(fitted.mixture, sites, fitted.schema.ranks):
        return True
    if any(one.architecture.gates for one in fitted.mixture.every_candidate) and _misses(fitted, sites):
        return True
    if family and not family.allows(rows.y[rows.are_lone_runs]).all():
        return True
    if not family and any(one.link.suits(fitted.sites.y) and not one.link.suits(sites.y) for one in specs):
        return True
    smooth = all(one.kernel.takes_gradients and not isinstance(one.link, Logit) for one in specs)
    inside_limits = fitted.options.limits is not None or keep_to(rows.y, fitted.best_joint.limits)
    return (sites.gradient_count > 0 and not smooth) or not inside_limits


def _misses(fitted: FittedKriging, sites: Sites) -> bool:
    """Whether a new site is far from what some candidate predicts. One on the wrong side of a front would ruin it."""
    new = sites.take(np.flatnonzero(sites.row >= len(fitted.observations.y)))
    query = Query.at(new).part(slice(None), fitted.device)
    noise = fitted.run_variance(Query.at(new)) + (1e-3 * sites.y.std()) ** 2
    for latent in fitted.mixture.latents(query) if len(new) else ():
        mean, variance = (part.cpu().numpy() for part in moments([latent], [1.0]))
        if (np.square(new.y - mean) > _FARTHEST_SCORE**2 * (variance + noise)).any():
            return True
    return False
