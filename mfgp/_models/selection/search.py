"""Working through the list of models for one set of sites."""

import math
from collections.abc import Sequence

from mfgp._inference.optim.priors import require_few_hyperparameters
from mfgp._models.estimation.data import TrainingData
from mfgp._models.selection import candidates, families, learned
from mfgp._models.selection.entries import Scored, fit_entries, grown
from mfgp._models.selection.shortcuts import fit_along_powers, fit_promising
from mfgp._models.selection.weights import most_kept, ranked


def search(data: TrainingData) -> list[Scored]:
    """Fit each round of the list to a subset of the sites, and then the best models to ever more of them."""
    plain = _first_round(data)
    data = plain[0].fit.data
    models = candidates.on_best_scales(data, plain)
    models += fit_promising(candidates.other_kernels(data, models), models, data)
    models += fit_entries(candidates.roughest(data, models) + candidates.varying(data, plain), data)
    geometric = fit_entries(candidates.learned_kernels(data, plain, models), data)
    models += geometric + fit_entries(learned.smoother(geometric, models), data)
    models += fit_entries(candidates.usual_orders(data, models), data)
    return on_all_sites(models)


def best_plain_model(data: TrainingData) -> list[Scored]:
    """Fit only the first round, which settles the family of noise and the scales of the inputs."""
    return on_all_sites(ranked(_first_round(data))[:1])


def _first_round(data: TrainingData, known: Sequence[Scored] = ()) -> list[Scored]:
    """Fit the plain models, under the family of noise that wins. A mixture has only one."""
    entries = candidates.plain_models(data)
    # Under a family of noise, each link has working data of its own, which a neighbour's would not suit.
    fit_plain = fit_along_powers if candidates.priors_are_open(data) and not data.family else fit_entries
    if data.under is None:
        return fit_plain(entries, data, known)
    for one in entries:  # any model that is too large is refused before work on the others
        require_few_hyperparameters(one.spec.kernel.architecture(data.scaling(one.spec), ()))
    # The Matérn models often show counts or skew, which spares a fit of the rest. Heavy tails need a well-fitted mean.
    first = entries[0].spec.kernel.levels
    few = [one for one in entries if one.spec.kernel.levels == first and not one.spec.link.power < 0]
    plain = fit_plain(few or entries, data)
    others = fit_entries(families.counts_or_skewed(data, plain), data)
    if not (winner := _winner(plain, others)):
        plain = fit_plain(entries, data, plain)
        more = families.counts_or_skewed(data, plain) * (not others) + families.heavy_tailed(data, plain)
        winner = _winner(plain, fit_entries(more, data))
    return _first_round(winner.fit.data, [winner]) if winner else plain


def _winner(gaussian: list[Scored], others: list[Scored]) -> Scored | None:
    """Find the model of another family that ranks above every Gaussian one, if there is one."""
    best = max(gaussian, key=lambda one: one.score)
    if any(one.score < math.inf for one in others):  # their links are on the mean, so this one's must be
        best = best._replace(fit=best.fit.with_link_on_mean(rough=True))
    valid = ranked([*gaussian, *others])
    return next((one for one in valid if one.spec.likelihood and one.score > best.score), None)


def on_all_sites(models: list[Scored]) -> list[Scored]:
    """Fit the best models to each larger subset in turn, and drop the rest."""
    for size in models[0].fit.sizes if models else ():
        if size > models[0].fit.size:
            models = grown(ranked(models)[: most_kept(size)], size)
    return models
