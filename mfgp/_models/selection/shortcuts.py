"""Fit a round of entries for less: some start from a neighbour's estimates, and hopeless ones are never fitted."""

import math
from collections.abc import Sequence

from mfgp._models.estimation.data import TrainingData
from mfgp._models.selection.entries import Entry, Scored, fit_entries
from mfgp._models.selection.weights import most_kept, ranked
from mfgp._models.spec.model_spec import ModelSpec

# The powers of a link that start from a neighbour, each with those that it may start from.
_NEIGHBOURS = {0.5: (1.0, 0.0), -0.5: (0.0,), -1.0: (-0.5,)}
_FORECAST_ERROR = 2.0  # in nats


def fit_along_powers(entries: Sequence[Entry], data: TrainingData, known: Sequence[Scored] = ()) -> list[Scored]:
    """Fit each kernel afresh with no link and with the log, and go on to other powers for as long as its score rises.

    Evidence has one peak along the power, so nothing beyond a fall could be among a kernel's two best.
    """
    fitted = {one.spec: one for one in known}
    ready = [one for one in entries if one.spec.link.power not in _NEIGHBOURS]
    fitted |= {one.spec: one for one in fit_entries(ready, data, known)}
    for power, neighbours in _NEIGHBOURS.items():
        ready = []
        for entry in (one for one in entries if one.spec.link.power == power and one.spec not in fitted):
            alike = [one for one in fitted.values() if one.spec.kernel == entry.spec.kernel]
            best = max(alike, key=lambda one: one.score, default=None)
            if best is None or best.spec.link.power in neighbours:
                ready.append(entry._replace(parent=best and best.fit))
        fitted |= {one.spec: one for one in fit_entries(ready, data)}
    return [fitted[one.spec] for one in entries if one.spec in fitted]


def fit_promising(entries: Sequence[Entry], parents: Sequence[Scored], data: TrainingData) -> list[Scored]:
    """Fit variations of the `parents`, but on their poorer scales only those kernels that could then be kept.

    A change of smoothness gains about as much on one scale as on another. A warp does not, so it is tried on each.
    """
    if not entries:
        return []
    leaders = {one.spec.kernel.levels: one.spec for one in sorted(parents, key=lambda one: one.score)}

    def with_parent_kernel(entry: Entry) -> ModelSpec:
        assert entry.parent
        return entry.spec._replace(kernel=entry.spec.kernel._replace(levels=entry.parent.spec.kernel.levels))

    def on_best_scale(entry: Entry) -> tuple[ModelSpec, ...]:
        """Give the entry's spec on the scale of the best parent of its kind, and the same with that one's kernel."""
        leader = leaders[with_parent_kernel(entry).kernel.levels]
        kernel = entry.spec.kernel._replace(log_axes=leader.kernel.log_axes)
        return leader._replace(kernel=kernel), leader._replace(kernel=kernel._replace(levels=leader.kernel.levels))

    first = [one for one in entries if one.spec in (with_parent_kernel(one), on_best_scale(one)[0])]
    models = fit_entries(first, data)
    scores = {one.spec: one.score for one in (*parents, *models)}

    def forecast(entry: Entry) -> float:
        varied, plain = on_best_scale(entry)
        return scores[with_parent_kernel(entry)] + scores[varied] - scores[plain]

    valid, most = ranked([*parents, *models]), most_kept(parents[0].fit.size)
    to_beat = valid[most - 1].score - _FORECAST_ERROR if len(valid) >= most else -math.inf
    rest = [one for one in entries if one.spec not in scores and forecast(one) > to_beat]
    return models + fit_entries(rest, data)
