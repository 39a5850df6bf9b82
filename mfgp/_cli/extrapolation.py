"""Counting the points of a long table that lie outside a model's design."""

from typing import Any

import numpy as np

from mfgp._data.outside import Extent, outside, outside_message
from mfgp._models.view import FittedView

_MOST_KEPT = 10_000  # to say where they are


class OutsideTally:
    def __init__(self, view: FittedView) -> None:
        self._schema, self._extent = view.schema, Extent.of(view.sites)
        self._kept, self._count, self._total = view.sites.x[:0], 0, 0

    def add(self, points: Any) -> None:
        x = self._schema.read_inputs(points)
        found = x[outside(self._extent, x)]
        self._kept = np.vstack([self._kept, found[: max(0, _MOST_KEPT - len(self._kept))]])
        self._count, self._total = self._count + len(found), self._total + len(x)

    def messages(self) -> list[str]:
        message = outside_message(self._extent, self._kept, self._schema.input_labels, (self._count, self._total))
        return [message] if message else []
