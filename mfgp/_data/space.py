"""The settings that a simulator's inputs may take, as one object."""

from typing import Any

from mfgp._data.bounds import DeclaredSpace
from mfgp._data.constraints import Constraint
from mfgp._data.region import Region


class Space(DeclaredSpace):
    """The settings that the inputs may take. It goes wherever `bounds` does.

    A function's own `integer`, `log` and `constraint` add to those of the space. With a fitted model, a space may name
    only some inputs, and the others keep the range of the model's sites.

    Args:
        bounds: A dict by input name. A (low, high) pair is a range, and a list of words is an input with those
            categories. A list of other than two numbers, or a set of numbers, gives the only values that an input may
            take. The model treats those as numbers, so it knows their order. A search takes the logs of
            values that grow by a factor, such as 16, 32 and 64.
        integer: The inputs that are whole numbers: True for all, or their names.
        log: The positive inputs to spread evenly in their logs, given as `integer` is.
        constraint: A rule such as `"size * rate <= 20 and rule != 'fifo'"`, which is never run as Python code; or a
            function that takes a frame of points and gives True for each feasible row; or a list of these.

    Raises:
        InputError: If an argument is not valid.

    Examples:
        >>> import mfgp
        >>> inputs = {"size": [16, 32, 64], "rate": (1e-3, 1), "rule": ["fifo", "spt"]}
        >>> space = mfgp.Space(inputs, log=["rate"], constraint="size * rate <= 20")
        >>> sorted(set(mfgp.design.latin_hypercube(12, space)["size"]))
        [16, 32, 64]
    """

    def __init__(self, bounds: Any, integer: Any = None, log: Any = None, constraint: Constraint | None = None) -> None:
        region = Region.of(bounds, integer, constraint, log=log)
        keys: list[Any] = list(region.names or range(region.inputs))
        whole, logged = (
            [key for key, is_so in zip(keys, mask, strict=True) if is_so] for mask in (region.integer, region.log)
        )
        super().__init__(dict(bounds) if region.names else list(bounds), keys, whole, logged, constraint)

    def __repr__(self) -> str:
        return f"Space({self._bounds!r}, integer={self._integer}, log={self._log}, constraint={self._constraint!r})"
