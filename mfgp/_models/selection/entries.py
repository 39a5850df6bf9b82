"""An entry in the list of models, and the one way in which entries are fitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.features import Feature
from mfgp._inference.optim.batching import batched_map
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.estimation.geometry import with_guesses
from mfgp._models.estimation.levelwise import estimate_levelwise
from mfgp._models.spec.model_spec import ModelSpec
from mfgp.kernels._gaussian import GAUSSIAN_LOG_RATIO


class Entry(NamedTuple):
    spec: ModelSpec
    log_prior: float = 0.0  # in nats, beside the plainest model's
    parent: Fit | None = None  # a model that it varies, whose estimates are its start
    guesses: Array | None = None  # of its kernel's learned geometry, each of which makes a start


class Scored(NamedTuple):
    """A fitted entry."""

    fit: Fit
    log_prior: float = 0.0
    log_given: float = 0.0  # for a model of the top level only, the evidence of the other levels

    @property
    def spec(self) -> ModelSpec:
        return self.fit.spec

    @property
    def log_evidence(self) -> float:
        """The log evidence of all the levels. With no prior, each hyperparameter costs a nat, as in AIC."""
        return self.log_given + self.fit.log_evidence - (self.fit.options.objective != "map") * int(self.fit.free.sum())

    @property
    def score(self) -> float:
        return self.log_prior + self.log_evidence

    def variant(self, log_odds: float = 0.0, **changes: object) -> Entry:
        """Make an entry that differs from this one in some parts of its spec."""
        return Entry(self.spec._replace(**changes), self.log_prior + log_odds, self.fit)  # type: ignore[arg-type]


def fit_entries(entries: Sequence[Entry], data: TrainingData, known: Sequence[Scored] = ()) -> list[Scored]:
    """Fit each entry that is not `known` to the smallest subset of the sites, all in shared batches."""
    fits = {one.spec: one.fit for one in known}
    # All are set up first, so that one that is refused costs no work on the others.
    new = [
        (Fit.of(one.spec, data.under(one.spec.likelihood) if data.under else data), one)
        for one in entries
        if one.spec not in fits
    ]
    fits |= {fit.spec: fit for fit in batched_map(lambda pair: _estimated(*pair), new)}
    return [Scored(fits[one.spec], one.log_prior) for one in entries]


def grown(models: Sequence[Scored], size: int) -> list[Scored]:
    """Fit each model again to a larger subset."""
    return batched_map(
        lambda one: one._replace(fit=one.fit.estimated(size, tolerance=one.fit.loose_tolerance(size))), models
    )


def _estimated(fit: Fit, entry: Entry) -> Fit:
    spec, data, parent = fit.spec, fit.data, entry.parent
    if Feature.LEVELWISE in data.features:
        return estimate_levelwise(fit)
    size = fit.sizes[0]
    if parent is None:
        # An additive model has many hyperparameters but few optima, so one start serves.
        one_start = data.options.kernel.automatic and spec.kernel.levels[0].name == "additive"
        return fit.estimated(size, fit.starts(size)[: 1 if one_start else None], fit.loose_tolerance(size))
    # It keeps the parent's working data, so that the two are judged on the same numbers.
    start = None if spec.kernel.varying > parent.spec.kernel.varying else _start_from(parent, fit)[None]
    if start is not None and entry.guesses is not None:
        start = with_guesses(start[0], fit.architecture, entry.guesses)
    return replace(fit, working=parent.working).optimised(size, start, fit.loose_tolerance(size))


def _start_from(parent: Fit, fit: Fit) -> Array:
    """Take the parent's estimates where it has the same hyperparameters, and the prior's centre elsewhere."""
    known, architecture = dict(zip(parent.architecture.keys, parent.result.theta, strict=True)), fit.architecture
    theta = np.array([known.get(*pair) for pair in zip(architecture.keys, fit.prior.centre, strict=True)])
    for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
        if fit.spec.kernel.levels[term.level].name == "gaussian" != parent.spec.kernel.levels[term.level].name:
            theta[slices.scale] += GAUSSIAN_LOG_RATIO
            theta[slices.geometry] /= np.exp(GAUSSIAN_LOG_RATIO)
    return theta
