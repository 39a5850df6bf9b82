"""The `kernel` option, checked: a name or a GPyTorch kernel, a list of those by level, or one for all the levels."""

from dataclasses import replace
from typing import Any, NamedTuple

from gpytorch.kernels import Kernel

from mfgp._base.errors import InputError
from mfgp._data.scaling import Scaling
from mfgp._models.spec.level_kernels import LevelKernel, float64_copy, named_kernel, read_level
from mfgp._models.spec.settings import Setting
from mfgp.kernels import AutoregressiveKernel, DiscrepancyKernel
from mfgp.kernels._fitted import FittedKernel
from mfgp.kernels._registry import NAMED
from mfgp.kernels._terms import Key, parts_of


def _refusal(fault: str) -> InputError:
    return InputError(f"kernel{fault}", argument="kernel")


class KernelOption(NamedTuple):
    given: Any = "auto"  # a copy of the argument
    levels: tuple[LevelKernel | None, ...] = (None,)  # None is chosen by the data
    cube: Scaling | None = None  # of an earlier fit, whose unit cube the user's kernel is written in

    @classmethod
    def check(cls, kernel: Any) -> "KernelOption":
        if isinstance(kernel, list | tuple):
            levels = tuple(map(_level_kernel, kernel))
            return cls([one if isinstance(one, str) else float64_copy(one) for one in kernel], levels)
        if not isinstance(kernel, AutoregressiveKernel):
            level = _level_kernel(kernel)
            return cls(kernel if isinstance(kernel, str) else float64_copy(kernel), (level,))
        if (
            kernel.batch_shape
            or kernel.active_dims is not None
            or type(kernel).forward is not AutoregressiveKernel.forward
        ):
            raise _refusal(" must be an AutoregressiveKernel with no batch shape, active_dims or forward of its own.")
        return cls(float64_copy(kernel), tuple(read_level(one, whole=True) for one in kernel.kernels))

    @property
    def fitted(self) -> FittedKernel | None:
        """The kernel, if it is an earlier fit's `kernel_`."""
        return self.given if isinstance(self.given, FittedKernel) else None

    @property
    def automatic(self) -> bool:
        """Whether every level's kernel is left to the data."""
        return not any(self.levels)

    @property
    def custom(self) -> bool:
        """Whether any level has a GPyTorch kernel of the user's."""
        return any(one and one.given for one in self.levels)

    def by_level(self, count: int) -> tuple[LevelKernel | None, ...]:
        levels = self.levels if isinstance(self.given, list | AutoregressiveKernel) else self.levels * count
        if len(levels) != count:
            raise _refusal(
                f" lists {len(levels)} kernels, but the data have {count} levels. "
                "Give one for each level, cheapest first, or one for all."
            )
        modules = [module for one in self.levels if one and one.given for module in one.given.modules()]
        if count > 1 and any(isinstance(module, AutoregressiveKernel | DiscrepancyKernel) for module in modules):
            raise _refusal(
                " has a part that reads the level, inside a kernel that sees the inputs alone. "
                "Pass one AutoregressiveKernel, with each level's own kernel in its list."
            )
        return levels

    def top_alone(self) -> "KernelOption":
        """Give the option for a fit of the top level alone. Any values are a discrepancy's, so they are dropped."""
        return KernelOption(None, (self.levels[-1] and replace(self.levels[-1], settings=()),))

    def without_top(self, count: int) -> "KernelOption":
        """Give the option for a fit of all but the top of this many levels. The kernels must be named or "auto"."""
        lower = self.by_level(count)[:-1]
        return KernelOption([one.name if one else "auto" for one in lower], lower)

    def settings(self, count: int) -> list[Setting]:
        """List what the kernel says of its hyperparameters, for data with this many levels."""
        found = [
            _moved(setting, level) for level, one in enumerate(self.by_level(count)) if one for setting in one.settings
        ]
        if isinstance(self.given, AutoregressiveKernel) and count > 1:
            found.append(Setting.of(self.given, "rho", [Key("rho", level) for level in range(1, count)]))
        if (fitted := self.fitted) and fitted.warped:
            found.append(Setting.of(fitted, "bend", [Key("bend", 0, "", j) for j in range(fitted.inputs)]))
        if fitted and fitted.varying:
            coefficients = (part for part in parts_of(fitted) if part.term.times is not None)
            found += [Setting.of(*slot) for part in coefficients for slot in part.slots()]
        return found

    def suited(self, scaling: Scaling) -> Scaling:
        """Check the kernel's inputs against the data's, and give a fitted kernel the scaling that it was made on."""
        inputs, fitted = len(scaling.x_span), self.fitted
        widths = {len(one.keys) for one in self.settings(scaling.levels) if one.keys[0].kind == "lengthscale"}
        if wrong := (widths | {fitted.inputs if fitted else inputs}) - {inputs}:
            raise _refusal(f" is for {min(wrong)} input(s), but the data have {inputs}, counting each category.")
        if self.cube and not fitted:
            return replace(scaling, x_centre=self.cube.x_centre, x_span=self.cube.x_span, x_floor=self.cube.x_floor)
        if not fitted:
            return scaling
        centre, span = fitted.centre.numpy(), fitted.span.numpy()
        scaling = replace(
            scaling, x_centre=centre[:inputs], x_span=span[:inputs], x_floor=fitted.floor.numpy()[:inputs]
        )
        if not fitted.varying:
            return scaling
        if fitted.trend_levels != scaling.trend_levels.tolist():
            raise _refusal(
                f" has varying coefficients for {len(fitted.trend_levels)} trend column(s). Give the same trend."
            )
        return scaling.with_plain_trend_scales(centre[inputs:], span[inputs:])


def _moved(setting: Setting, level: int) -> Setting:
    return setting._replace(keys=tuple(key._replace(level=level) for key in setting.keys))


def _level_kernel(kernel: Any) -> LevelKernel | None:
    if isinstance(kernel, Kernel):
        if kernel.batch_shape:
            raise _refusal(" has a batch shape. Pass a kernel without one.")
        return read_level(kernel, whole=False)
    if not isinstance(kernel, str) or kernel not in ("auto", *NAMED):
        raise _refusal(
            f"={kernel!r} is not known. Use 'auto', {', '.join(map(repr, NAMED))}, "
            "an instance of a GPyTorch kernel, or a list of them by level."
        )
    return None if kernel == "auto" else named_kernel(kernel)
