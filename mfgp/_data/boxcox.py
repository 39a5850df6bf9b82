"""The Box-Cox transform, made safe to invert."""

import math
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from mfgp._base.arrays import Array, library_of

Values = TypeVar("Values", bound=Any)  # an array or a tensor
_ROOM_ABOVE, _FAR_ABOVE = 3.0, 1e3  # where the upper knot lies, as a multiple of the largest value


class BoxCox(NamedTuple):
    """The transform z = (((y + shift) / unit) ** power - 1) / power between two knots, and its tangent beyond them.

    The straight ends make it one-to-one on the whole line, so no prediction meets a pole. Power 1 leaves y as it is.
    A negative `unit` mirrors it, for values that are all negative. z is then negated too, so that it still rises with
    y.
    """

    power: float = 1.0
    unit: float = 1.0
    low: float = 1.0  # the knots, as multiples of `unit`
    high: float = 1.0
    shift: float = 0.0

    @classmethod
    def around(cls, values: Array, power: float, room_below: float = 1e6, shift: float = 0.0) -> "BoxCox":
        """Build the transform for data that are all above -shift.

        The upper knot stays near the data, since an uncertain prediction that followed the curve further could be
        larger than any run by orders of magnitude.
        """
        if power == 1:
            return cls()
        values = values + shift
        unit = math.exp(np.log(values).mean())
        room_below = room_below ** (1 / max(1.0, abs(power)))
        return cls(
            power, unit, float(values.min()) / unit / room_below, float(values.max()) / unit * _ROOM_ABOVE, shift
        )

    @property
    def sign(self) -> float:
        return math.copysign(1.0, self.unit)

    def mirrored(self) -> "BoxCox":
        """Give the link that takes -y to minus what this one takes y to."""
        return self if self.power == 1 else self._replace(unit=-self.unit, shift=0 - self.shift)

    def reaching(self) -> "BoxCox":
        """Move the upper knot of `around` far out, unless a negative power's pole lies that way."""
        return self if self.power < 0 or self.power == 1 else self._replace(high=self.high / _ROOM_ABOVE * _FAR_ABOVE)

    def alike(self, values: Array) -> "BoxCox":
        """Choose the link for a trend column with these values: this power if all have its sign, or else none."""
        # A formula may give 0 at a new point, which must not become a huge negative regressor.
        if self.sign < 0:
            return self.mirrored().alike(-values).mirrored()
        return BoxCox.around(values, self.power if values.min() > 0 else 1.0, room_below=4.0).reaching()

    def describe(self) -> str:
        if self.sign < 0:
            return f"-log({0 - self.shift:.3g} - y)" if self.shift else f"{self.mirrored().describe()} of -y"
        if self.shift:
            return f"log(y + {self.shift:.3g})"
        return {1.0: "none", 0.0: "log"}.get(self.power, f"Box-Cox {self.power:g}")

    def suits(self, y: Array) -> bool:
        return self.power == 1 or bool((self.sign * (y + self.shift) > 0).all())

    def _curve(self, ratio: Any) -> Any:
        xp = library_of(ratio)
        return xp.log(ratio) if self.power == 0 else xp.expm1(self.power * xp.log(ratio)) / self.power

    def forward(self, y: Values) -> Values:
        if self.power == 1:
            return y
        ratio = (y + self.shift) / self.unit
        inside = ratio.clip(self.low, self.high)
        z: Values = self.sign * (self._curve(inside) + inside ** (self.power - 1) * (ratio - inside))
        return z

    def slope(self, y: Values) -> Values:
        """Compute the derivative dz / dy."""
        if self.power == 1:
            return cast("Values", library_of(y).ones_like(y))
        slope: Values = ((y + self.shift) / self.unit).clip(self.low, self.high) ** (self.power - 1) / abs(self.unit)
        return slope

    def inverse(self, z: Values) -> Values:
        if self.power == 1:
            return z
        xp, rising = library_of(z), z * self.sign
        inside = rising.clip(float(self._curve(self.low)), float(self._curve(self.high)))
        base = 1.0 if self.power == 0 else (1 + self.power * inside).clip(min=1e-300)
        ratio = xp.exp(inside if self.power == 0 else xp.log(base) / self.power)
        y: Values = self.unit * ratio * (1 + (rising - inside) / base) - self.shift
        return y

    def to_plain(self) -> tuple[float, float]:
        """Return (a, b) such that a + b z is the textbook transform of y + shift, which has no `unit`."""
        size = abs(self.unit)
        return (0.0, 1.0) if self.power == 1 else (self.sign * float(self._curve(size)), size**self.power)
