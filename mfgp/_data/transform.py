"""A fitted model's transform of the response, as users see it."""

from dataclasses import dataclass
from typing import Any

from mfgp._base.arrays import as_floats, is_tensor
from mfgp._data.links import Link


@dataclass(frozen=True, eq=False)
class Transform:
    """The scale on which a model's mean response is Gaussian: y itself, a Box-Cox power or log, or a logit.

    For a response that is negative or skewed to the left, the power or log may be of -y, and is then negated.
    It is made by a fit, as `Kriging.transform_`, and `Kriging(transform=...)` takes it. Far outside the fit's data it
    is linear, so it can always be inverted. It is equal to the name or power that stands for it.

    Examples:
        >>> from mfgp import Kriging
        >>> transform = Kriging(transform="log").fit([0, 1, 2, 3], [1, 4, 9, 30], noise_var=0.1).transform_
        >>> transform == "log", transform([1.0, 10.0]).round(3).tolist()[1]
        (True, 2.303)
    """

    _curve: Link

    @property
    def power(self) -> float:
        """The Box-Cox power; 1 for no transform, and NaN for the logit."""
        return self._curve.power

    @property
    def shift(self) -> float:
        """The constant that is added to y first. It is 0 unless a log was taken of values that reach 0."""
        return self._curve.shift

    def __call__(self, y: Any) -> Any:
        """Apply the transform to values of the response.

        Args:
            y: Values in the response's units.

        Returns:
            Those on the scale of `kernel_`, as a tensor if `y` is one and otherwise as an array.
        """
        offset, factor = self._curve.to_plain()
        return offset + factor * self._curve.forward(y if is_tensor(y) else as_floats(y, "y"))

    def inverse(self, z: Any) -> Any:
        """Undo the transform.

        Args:
            z: Values on the transformed scale.

        Returns:
            Those in the response's units, as a tensor if `z` is one and otherwise as an array.
        """
        offset, factor = self._curve.to_plain()
        return self._curve.inverse(((z if is_tensor(z) else as_floats(z, "z")) - offset) / factor)

    def __repr__(self) -> str:
        return f"<Transform {self._curve.describe()}>"

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Transform):
            return (self._curve.describe(), self.shift) == (curve_of(other).describe(), other.shift)
        return (
            other in (self._curve.describe(), None if self.shift or self._curve.unit < 0 else self.power)
            and other is not None
        )

    def __hash__(self) -> int:
        return hash(self._curve.describe())


def curve_of(transform: Transform) -> Link:
    return transform._curve
