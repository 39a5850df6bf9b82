"""The links from a mean response to the scale on which it is a Gaussian process."""

import math
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, library_of
from mfgp._data.boxcox import BoxCox, Values

_NEGLIGIBLE = 1e-4  # of the next value up: such a value is a zero, but for rounding or chance
_CLIFF = 30.0  # a factor between neighbouring values, if it is also most of their range in logs


def is_positive(y: Array) -> bool:
    """Whether the values are clear of 0. A log would reward tiny ones without bound, and make a cliff of their edge.

    Tiny are the lowest few if they are negligible beside the next, and any group that lies far below all the rest.
    """
    if y.min() <= 0:
        return False
    steps = np.diff(np.log(np.sort(y)))
    cliff = steps[2:].max(initial=0.0) > max(math.log(_CLIFF), steps.sum() / 2)
    return not cliff and bool((steps[: max(1, len(y) // 5)] < -math.log(_NEGLIGIBLE)).all())


class Logit(NamedTuple):
    """The link z = log((y - low) / (high - y)), which follows its tangent near the limits.

    `edge` is how near, as a share of the range.
    """

    low: float
    high: float
    edge: float

    @classmethod
    def around(cls, values: Array, low: float, high: float, room: float = 1e4) -> "Logit":
        """Build the link for these values.

        It turns linear `room` times nearer to a limit than any value that is not on one.
        """
        gaps = np.minimum(values - low, high - values) / (high - low)
        return cls(low, high, max(float(gaps[gaps > 0].min(initial=0.5)) / room, 1e-12))

    @property
    def power(self) -> float:
        """The Box-Cox power, which is NaN because the logit has none."""
        return math.nan

    @property
    def shift(self) -> float:
        return 0.0

    @property
    def unit(self) -> float:
        return self.high - self.low

    def alike(self, values: Array) -> "Link":
        inside = self.low <= values.min() and values.max() <= self.high
        return Logit.around(values, self.low, self.high, room=4.0) if inside else BoxCox()

    def describe(self) -> str:
        return "logit"

    def suits(self, y: Array) -> bool:
        return bool(((self.low <= y) & (y <= self.high)).all())

    def forward(self, y: Values) -> Values:
        share = (y - self.low) / self.unit
        inside = share.clip(self.edge, 1 - self.edge)
        z: Values = library_of(y).log(inside / (1 - inside)) + (share - inside) / (inside * (1 - inside))
        return z

    def slope(self, y: Values) -> Values:
        inside = ((y - self.low) / self.unit).clip(self.edge, 1 - self.edge)
        slope: Values = 1 / (inside * (1 - inside) * self.unit)
        return slope

    def inverse(self, z: Values) -> Values:
        end = math.log((1 - self.edge) / self.edge)
        inside = z.clip(-end, end)
        share = 1 / (1 + library_of(z).exp(-inside))
        y: Values = self.low + self.unit * (share + (z - inside) * share * (1 - share))
        return y

    def to_plain(self) -> tuple[float, float]:
        return 0.0, 1.0


Link = BoxCox | Logit


class Limited(NamedTuple):
    """A link whose inverse is clipped to the limits, so that the probability beyond a limit falls on it."""

    link: Link
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def is_identity(self) -> bool:
        return self.link.power == 1 and self.limits == (-math.inf, math.inf)

    def forward(self, y: Any) -> Any:
        return self.link.forward(y)

    def slope(self, y: Any) -> Any:
        return self.link.slope(y)

    def inverse(self, z: Any) -> Any:
        return self.link.inverse(z).clip(*self.limits)
