"""The region that matters for a chance: where the inputs are likely, and the model is unsure of a limit's side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._data.region import box_of
from mfgp.design._choices import Domain, Places
from mfgp.diagnostics._event import Event
from mfgp.diagnostics._outcomes import Propagation, doubt_of_limit, evenly_by, read_inputs
from mfgp.diagnostics._response import Model, Response

_DRAWS = (2**10, 2**13)  # in a round of adaptation, and at the end
_REFERENCE_POINTS, _FEWEST_POINTS = 192, 16
# A model of runs that crowd along one limit is too sure that there is no other, so its errors are taken as larger.
_CAUTION = 2.0
_MOST_WIDENINGS = 20


@dataclass(frozen=True)
class Doubt:
    """Draws of the inputs, each with how much the model's error there could change an event's chance."""

    propagation: Propagation
    x: Array
    importance: Array
    order: Indices
    relative: float  # how far off the chance could be, as a share of it or of its complement

    @classmethod
    def of(cls, propagation: Propagation, event: Event, generator: np.random.Generator) -> "Doubt":
        draws = propagation.draws_near(event, _DRAWS, generator, caution=_CAUTION)
        outcomes = propagation.outcomes(draws.x)
        chance = draws.weights @ event.chance([one.mean for one in outcomes], [one.sd for one in outcomes])
        importance = draws.weights * doubt_of_limit(event, outcomes, _CAUTION)
        relative = importance.sum() / min(chance, 1 - chance) if 0 < chance < 1 else np.inf
        for widening in range(1, _MOST_WIDENINGS):  # a model may be so sure that hardly a draw is in doubt
            if importance.sum() > _FEWEST_POINTS * importance.max():
                break
            importance = draws.weights * doubt_of_limit(event, outcomes, _CAUTION * 2**widening)
        importance = importance if importance.any() else draws.weights
        return cls(propagation, draws.x, importance, np.argsort(draws.x[:, 0]), float(relative))

    @classmethod
    def read(
        cls, model: Model, distributions: Any, event: Event, trend: Any, noisy: bool, generator: np.random.Generator
    ) -> "Doubt":
        responses = [Response(model, name, trend) for name in event.ends]
        inputs = read_inputs(responses[0], distributions)
        inputs.require_one_to_vary()
        return cls.of(Propagation(responses, inputs, responses[0].top, noisy), event, generator)

    @property
    def box(self) -> Array:
        """A box that holds the draws and the model's sites."""
        return box_of(np.vstack([self.x, self.propagation.responses[0].sites.x]))


@dataclass(frozen=True)
class NearLimit(Domain):
    doubt: Doubt

    def reference(self, generator: np.random.Generator) -> Places:
        rows, shares = evenly_by(self.doubt.importance, self.doubt.order, _REFERENCE_POINTS, generator)
        x = self.doubt.x[rows].repeat((shares * _REFERENCE_POINTS).round().astype(np.int64), axis=0)
        response = self.doubt.propagation.responses[0]
        query = response.query(x, response.top)
        return Places(x, query.level.numpy(), query.trend.numpy(), np.zeros(len(x)))

    def _sample(self, size: int, generator: np.random.Generator) -> Array:
        """Draw from a flatter density than the reference points', since the best run may lie to one side of them."""
        rows = evenly_by(np.sqrt(self.doubt.importance), self.doubt.order, min(size, _REFERENCE_POINTS), generator)[0]
        x = self.region.snapped(self.doubt.x[rows])
        return x[allowed] if (allowed := self.region.allows(x)).any() else super()._sample(size, generator)
