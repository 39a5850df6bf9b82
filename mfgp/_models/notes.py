"""What a user should be warned of after a fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from mfgp._base.arrays import Indices
from mfgp._base.caller import option, rows_named, worded
from mfgp._base.errors import (
    ApproximationWarning,
    BoundWarning,
    ConvergenceWarning,
    FitWarning,
    IdentifiabilityWarning,
    JitterWarning,
    TrustWarning,
    WildRunWarning,
)
from mfgp._base.words import counted, listed
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.data import send
from mfgp._inference.optim.laplace import posterior_covariance
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.mixture.moments import learned_variance
from mfgp._models.queries import Query
from mfgp._models.spec.hyperparameters import fixed_names, name_of
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import Note

_MOST_NAMED = 10
_FEWEST_TO_JUDGE_NOISE, _MOST_UNCONFIRMED_NOISE = 20, 0.3
_UNINFORMED_SHARE = 0.8  # of the prior's variance that is left
_MOST_PROBED, _LEAST_CHANGE = 100, 1e-3  # the second is a share of y's spread


def jitter_notes(jitter: float) -> list[Note]:
    message = (
        f"Jitter of {jitter:.0e} times the prior variance was added, because some exact sites are too close together "
        "for this kernel to tell apart. They are matched to that precision only."
    )
    return [Note(JitterWarning.__name__, message)] if jitter else []


def solver_notes(data: TrainingData) -> list[Note]:
    message = (
        f"{len(data.sites):,} sites would make the exact solver slow or too large, so the Vecchia approximation was "
        f"used. Choose with {option('solver', 'exact')} or {option('solver', 'vecchia')}."
    )
    return [Note(ApproximationWarning.__name__, message)] * (
        data.options.solver == "auto" and data.solver.name != "exact"
    )


def outlier_notes(rows: Observations, outliers: Indices) -> list[Note]:
    named = listed(
        [f"{rows_named(row)} ({rows.y[row]:g})" for row in outliers[:_MOST_NAMED]]
        + ["others"] * (len(outliers) > _MOST_NAMED)
    )
    message = (
        f"{counted(len(outliers), 'outlier')} left out of the fit: y is far from all its neighbours at {named}. "
        "Check for a code of failure or a slip of units. If such runs are real, keep them with "
        f"{option('likelihood', 'gaussian')}."
    )
    return [Note(WildRunWarning.__name__, message)] * bool(len(outliers))


def given_noise_notes(given: Sites, used: Sites, options: KrigingOptions) -> list[Note]:
    """Sample variances of a few runs are often passed as if they were known."""
    known, messages = ~given.replicated & ~given.learned & options.automatic, []
    if (given.noise != used.noise)[known].any() and given.noise_cov is None and used.noise_cov is None:
        messages.append(
            "noise_var rises and falls with the chance errors of y, as the sample variances of skewed runs do. That "
            "would bias the fit, so each was replaced by what the other sites say of it. The runs themselves would "
            f"serve better. To keep the variances as given, use {option('likelihood', 'gaussian')}."
        )
    exact = known & (given.noise == 0) & np.isin(given.level, given.level[known & (given.noise > 0)])
    if exact.sum() > 1 and np.isin(given.y[exact], (0, 1, 100)).all():
        messages.append(
            f"noise_var is 0 at {counted(int(exact.sum()), 'site')} where y is at a limit, so those are taken as "
            "exact. If their runs merely all agreed, the intervals are too narrow there: give the runs themselves."
        )
    return [Note(FitWarning.__name__, message) for message in messages]


def level_order_notes(sites: Sites, schema: Schema, options: KrigingOptions) -> list[Note]:
    """Numbers such as mesh sizes sort the wrong way, which the usual pyramid of sites gives away."""
    counts, labels = np.bincount(sites.level), list(schema.levels)
    if len(counts) < 2 or counts[-1] <= counts[:-1].max() or isinstance(labels[0], str) or labels != sorted(labels):
        return []
    message = (
        f"Level {labels[-1]!r} is the largest, so it is taken as the most trusted, yet it has the most sites. If a "
        f"smaller number is more accurate, as with a mesh size, list the order: {option('levels', labels[::-1])}."
    )
    return [Note(FitWarning.__name__, message)] * (not options.ordered)


@torch.no_grad()
def convergence_notes(mixture: Mixture) -> list[Note]:
    """At any order above 0, halving the coarseness changes y less each time. Counts of steps do the opposite."""
    sites = mixture.sites
    if sites.coarseness is None:
        return []
    rows = np.flatnonzero((sites.level == 0) & (sites.coarseness > 0))
    values = np.unique(sites.coarseness[rows])
    if len(values) < 3:
        return []
    some, values = rows[subset_by_level(0 * rows, _MOST_PROBED, 0)], values[[0, len(values) // 2, -1]]
    probes = (replace(sites.take(some), coarseness=np.full(len(some), value)) for value in values)
    means = [mixture.mean(Query.at(one)).cpu().numpy() for one in probes]
    fine, coarse = np.sqrt(np.mean(np.diff(means, axis=0) ** 2, axis=1)) / np.diff(np.log(values))
    message = (
        "y does not settle as coarseness falls, so the prediction at 0 cannot be trusted. Coarseness must be smaller "
        "for better runs: give 1 / n for a number n of steps or cells. If it is, add finer runs."
    )
    return [Note(TrustWarning.__name__, message)] * bool(fine > max(coarse, _LEAST_CHANGE * sites.y.std()))


def notes_on(fit: Fit, schema: Schema, predicts: bool) -> list[Note]:
    """Its estimates matter only if it `predicts`, and has not given way to an integrated model."""
    if not predicts:
        return [*_redundant_trends(fit, schema), *_unidentified_rho(fit, schema, by_count_alone=True)]
    notes = [
        *_redundant_trends(fit, schema),
        *_unidentified_rho(fit, schema),
        *_unidentified_order(fit),
        *_bounds(fit, schema),
    ]
    if not fit.result.converged:
        message = (
            f"The optimiser had not converged after {fit.options.method.max_iter} steps. "
            f"{worded('Raise max_iter', 'Try another --optimizer or --kernel')}."
        )
        notes.append(Note(ConvergenceWarning.__name__, message))
    return notes + jitter_notes(fit.result.jitter)


def _redundant_trends(fit: Fit, schema: Schema) -> Iterator[Note]:
    for column in np.flatnonzero(~fit.scaling.trend_kept):
        yield Note(
            IdentifiabilityWarning.__name__,
            f"The trend column {schema.trend_names[column]!r} is constant, or a combination of earlier columns, at the "
            f"sites of level {schema.levels[schema.trend_levels[column]]!r}. It was left out.",
        )


def _unidentified_rho(fit: Fit, schema: Schema, by_count_alone: bool = False) -> Iterator[Note]:
    architecture = fit.architecture
    if architecture.levels == 1:
        return
    prior = fit.prior
    left = np.diag(posterior_covariance(prior, fit.result.information)) * np.diag(prior.precision)
    for level, place in enumerate(range(architecture.rho.start, architecture.rho.stop), start=1):
        count = int((fit.sites.level == level).sum())
        if prior.lower[place] == prior.upper[place]:
            continue
        if (fit.design.level == level).sum() <= architecture.column_levels.count(level) + 1:
            cause = f"it has only {count} site(s). Add sites at that level"
        elif left[place] > _UNINFORMED_SHARE and not by_count_alone:
            cause = "the level below tells too little about its sites. Add sites at either level"
        else:
            continue
        message = f"rho of level {schema.levels[level]!r} is not identified: {cause}{worded(', or fix rho', '')}."
        yield Note(IdentifiabilityWarning.__name__, message)


def unconfirmed_noise_notes(mixture: Mixture) -> list[Note]:
    """Without replications, noise cannot be told from detail that is finer than the design."""
    sites = mixture.sites
    top = sites.take(np.flatnonzero(sites.on_top))
    if mixture.best_joint.family or len(top) < _FEWEST_TO_JUDGE_NOISE or not top.learned.all() or not np.ptp(top.y):
        return []
    level, mean = (send(torch.from_numpy(one), mixture.device) for one in (top.level[:1], np.median(top.y[None], 1)))
    share = learned_variance(mixture, level, mean).item() * float(top.weight.mean() / top.y.var())
    message = (
        f"About {min(share, 0.99):.0%} of the variance of y was put down to noise, which no replication confirms. If "
        f"the simulator is exact, that is detail which the runs are too few to show, and the intervals are too narrow: "
        f"say so with {worded('noise_var=0', 'a --noise-var column of zeros')}. If it is noisy, repeat a few runs."
    )
    return [Note(IdentifiabilityWarning.__name__, message)] * (share > _MOST_UNCONFIRMED_NOISE)


def _unidentified_order(fit: Fit) -> Iterator[Note]:
    learned = fit.architecture.refined and "order" not in fixed_names(fit.options.fixed)
    if learned and fit.sites.coarseness is not None and len(np.unique(fit.sites.coarseness)) < 3:
        yield Note(
            IdentifiabilityWarning.__name__,
            "Two values of coarseness cannot show the order of convergence, so the prediction at 0 rests on a guess of "
            "it. Add runs at a third value" + worded(", or give it, as in fixed={'order': 2}.", "."),
        )


def _bounds(fit: Fit, schema: Schema) -> Iterator[Note]:
    theta, prior = fit.result.theta, fit.prior
    found = []
    for place in np.flatnonzero((prior.lower < prior.upper) & ((theta <= prior.lower) | (theta >= prior.upper))):
        key = fit.architecture.keys[place]
        if key.kind in ("bend", "steepness") or fit.architecture.has_geometry:
            continue  # its bounds are part of the model
        of_input = f" of {(*schema.axis_labels, 'coarseness')[key.entry]!r}" if key.kind == "lengthscale" else ""
        at_level = f" at level {schema.levels[key.level]!r}" if len(schema.levels) > 1 else ""
        found.append(
            f"{name_of(key)}{of_input}{at_level} ({'lower' if theta[place] <= prior.lower[place] else 'upper'})"
        )
    if found:
        yield Note(
            BoundWarning.__name__,
            f"The optimum lies on a bound for: {'; '.join(found)}. The data show no effect there, or too little to "
            "measure it.",
        )
