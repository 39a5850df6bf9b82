"""The kernel of one level's own process, which is named or is a GPyTorch kernel of the user's."""

import copy
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import gpytorch
from gpytorch.kernels import Kernel, ScaleKernel

from mfgp._base.words import counted
from mfgp._inference.devices import on_host
from mfgp._models.spec.settings import Setting
from mfgp.kernels import AdditiveKernel, GatedKernel, ProjectionKernel, RadialKernel, named
from mfgp.kernels._projection import Spans
from mfgp.kernels._registry import NAMED, SMOOTHNESS
from mfgp.kernels._terms import Term, fast_form, parts_of, summands

REGIMES = "regimes"  # a stationary kernel plus a gated one. Only "auto" chooses it by name.


@dataclass(frozen=True)
class LevelKernel:
    """Its terms and settings are written for level 0."""

    name: str
    terms: tuple[Term, ...] = field(compare=False)
    given: Kernel | None = None  # the user's kernel, as a sum of kernels that have a variance
    settings: tuple[Setting, ...] = field(default=(), compare=False)
    spans: Spans = ()  # of the directions that it learns, unless it is the user's

    @property
    def is_differentiable(self) -> bool:
        return all(term.radial and term.radial.curvature and not term.gated for term in self.terms)

    def describe(self) -> str:
        return self.name + f" on {counted(len(self.spans), 'learned direction')}" * bool(self.spans)

    def module(self, inputs: int) -> Kernel:
        """Build a new copy of the kernel."""
        return float64_copy(self.given) if self.given else _built(self.name, inputs, self.spans).double()

    def companion(self, inputs: int) -> Kernel:
        """Build the kernel of a further process of this level: of the same kind if that is radial, or else Matérn."""
        first, *others = self.terms
        if others or not first.radial:
            return named_kernel("matern52").module(inputs)
        return ScaleKernel(first.radial(ard_num_dims=inputs)).double()


def _built(name: str, inputs: int, spans: Spans) -> Kernel:
    if name == REGIMES:
        return named("matern52", inputs) + ScaleKernel(GatedKernel(inputs))
    return ScaleKernel(ProjectionKernel(inputs, nu=SMOOTHNESS[name], spans=spans)) if spans else named(name, inputs)


def float64_copy(module: Any) -> Any:
    return copy.deepcopy(module).to("cpu").double()


def _with_variance(kernel: Kernel) -> Kernel:
    """Give a variance of 1 to a kernel that has none. It is frozen if all the kernel's own parameters are."""
    scaled = type(kernel) is ScaleKernel and (kernel.active_dims is None or kernel.base_kernel.active_dims is not None)
    if scaled or fast_form(kernel, AdditiveKernel):
        return kernel
    trainable = [parameter.requires_grad for parameter in kernel.parameters()]
    wrapped = ScaleKernel(kernel).double()
    wrapped.raw_outputscale.requires_grad_(any(trainable) or not trainable)
    wrapped.outputscale = 1.0
    return wrapped


@on_host()
def read_level(kernel: Kernel, *, whole: bool) -> LevelKernel:
    """Read a user's kernel as a sum of terms, each with a variance.

    Unless it is the `whole` covariance of its level, or is built on a `RadialKernel`, it is taken as one correlation
    function, to be multiplied by a variance of which it says nothing.
    """
    kernel = float64_copy(kernel)
    whole = whole or any(isinstance(module, RadialKernel) for module in kernel.modules())
    modules = list(map(_with_variance, summands(kernel))) if whole else [ScaleKernel(kernel).double()]
    given = modules[0] if len(modules) == 1 else gpytorch.kernels.AdditiveKernel(*modules)
    parts = parts_of(given)
    terms = tuple(part.term for part in parts)
    settings = tuple(Setting.of(*slot) for part in parts for slot in part.slots()) if whole else ()
    own = kernel.base_kernel if whole and type(kernel) is ScaleKernel else kernel
    name = next((name for name in NAMED if named_kernel(name).terms == terms), type(own).__name__)
    return LevelKernel(name, terms, given, settings)


@cache
@on_host()
def named_kernel(name: str, spans: Spans = ()) -> LevelKernel:
    """Give a kernel by its name. With `spans`, a Matérn or Gaussian one learns those directions."""
    module = _built(name, max((stop for _, stop in spans), default=1), spans)
    return LevelKernel(name, tuple(part.term for part in parts_of(module)), spans=spans)
