"""Reading a GPyTorch kernel as the solvers' terms. Named kernels come in by the same door as a user's."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import gpytorch
from gpytorch.kernels import Kernel, ScaleKernel

from mfgp._inference.architecture import Key, Term
from mfgp._inference.autograd_kernel import AutogradKernel
from mfgp._inference.devices import on_host
from mfgp._models.settings import Setting
from mfgp.kernels import AdditiveKernel, RadialKernel, named
from mfgp.kernels._registry import NAMED


@dataclass(frozen=True)
class LevelKernel:
    """The kernel of one level's own process. Its terms and settings are written for level 0."""

    name: str
    terms: tuple[Term, ...]
    parts: tuple[Kernel, ...] = field(compare=False)  # a module for each term, which carries its variance
    settings: tuple[Setting, ...] = field(compare=False)

    @property
    def is_differentiable(self) -> bool:
        return all(term.radial and term.radial.curvature for term in self.terms)


def float64_copy(module: Any) -> Any:
    return copy.deepcopy(module).to("cpu").double()


def summands(kernel: Kernel) -> list[Kernel]:
    if type(kernel) is not gpytorch.kernels.AdditiveKernel or kernel.active_dims is not None:
        return [kernel]
    return [part for one in kernel.kernels for part in summands(one)]


def _fast_form(kernel: Kernel, kind: type) -> type[RadialKernel] | None:
    """A prior under another name than its parameter's may be of anything, so it needs the whole module."""
    usual = all(hasattr(kernel, f"raw_{name.removesuffix('_prior')}") for name, *_ in kernel.named_priors())
    form: type[RadialKernel] | None = kernel.fast_form() if isinstance(kernel, kind) and usual else None  # type: ignore[attr-defined]
    return form


def _with_variance(kernel: Kernel) -> Kernel:
    """One that has no variance of its own gets one of 1, which is frozen if all its other parameters are."""
    scaled = type(kernel) is ScaleKernel and (kernel.active_dims is None or kernel.base_kernel.active_dims is not None)
    if scaled or _fast_form(kernel, AdditiveKernel):
        return kernel
    trainable = [parameter.requires_grad for parameter in kernel.parameters()]
    wrapped = ScaleKernel(kernel).double()
    wrapped.raw_outputscale.requires_grad_(any(trainable) or not trainable)
    wrapped.outputscale = 1.0
    return wrapped


def slots(part: Kernel, term: Term) -> Iterator[tuple[Kernel, str, list[Key]]]:
    """Yield each of a term's hyperparameters as the module that holds it, its name there, and its keys."""
    own = part if term.additive else part.base_kernel
    variances, lengthscales, shapes = term.keys(own.ard_num_dims or 1)
    yield part, "variance" if term.additive else "outputscale", variances
    if term.radial:
        yield own, "lengthscale", lengthscales
        yield from ((own, key.kind, [key]) for key in shapes)


def _terms(parts: list[Kernel]) -> Iterator[Term]:
    role = ""
    for number, part in enumerate(parts, start=2):
        additive = _fast_form(part, AdditiveKernel)
        form = additive or _fast_form(part.base_kernel, RadialKernel) or AutogradKernel(part.base_kernel)
        yield Term(0, form, bool(additive), role)
        role = "interaction" if additive and number == 2 else f"term{number}"


@on_host()
def read_level(kernel: Kernel, *, whole: bool) -> LevelKernel:
    """Split a kernel into terms, each with a variance.

    Unless it is the `whole` covariance of its level, or is built on a `RadialKernel`, it is taken as one correlation
    function, to be multiplied by a variance of which it says nothing.
    """
    kernel = float64_copy(kernel)
    whole = whole or any(isinstance(module, RadialKernel) for module in kernel.modules())
    parts = list(map(_with_variance, summands(kernel))) if whole else [ScaleKernel(kernel).double()]
    terms = tuple(_terms(parts))
    settings = [Setting.of(*slot) for part, term in zip(parts, terms, strict=True) for slot in slots(part, term)]
    own = kernel.base_kernel if whole and type(kernel) is ScaleKernel else kernel
    name = next((name for name in NAMED if named_terms(name) == terms), type(own).__name__)
    return LevelKernel(name, terms, tuple(parts), tuple(settings) if whole else ())


@cache
@on_host()
def named_terms(name: str) -> tuple[Term, ...]:
    return tuple(_terms(summands(named(name, 1))))


@cache
def named_kernel(name: str) -> LevelKernel:
    """It has no `parts`, since those depend on the number of inputs."""
    return LevelKernel(name, named_terms(name), (), ())
