"""A kernel as the solvers take it: a sum of terms, each a correlation function times a variance and named inputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import gpytorch
from gpytorch.kernels import Kernel

from mfgp._base.columns import ColumnName

from ._additive import AdditiveKernel
from ._autograd import AutogradKernel
from ._projection import Spans
from ._radial import RadialKernel


class Key(NamedTuple):
    """A hyperparameter's identity, which is the same in every model that has it."""

    kind: str
    level: int
    role: str = ""
    entry: int = 0


@dataclass(frozen=True)
class Term:
    """One independent process of a level or, if `additive`, a sum of one process along each input."""

    level: int
    kernel: type[RadialKernel] | AutogradKernel  # the kernel's fast form, or else the kernel itself
    additive: bool = False
    role: str = ""  # tells a level's terms apart, as a prefix to their hyperparameters' names
    times: ColumnName | None = None  # the column of the trend that multiplies the process
    over: str | None = None  # a column that the process takes as one more input
    higher_order: bool = False  # whether the coarseness multiplies it once more
    spans: Spans = ()  # of the learned directions that the process takes as more inputs, as in `ProjectionKernel`
    gated: bool = False  # whether a learned gate multiplies it, as in `GatedKernel`

    @property
    def radial(self) -> type[RadialKernel] | None:
        return None if isinstance(self.kernel, AutogradKernel) else self.kernel

    @property
    def has_geometry(self) -> bool:
        """Whether it learns directions or a gate."""
        return bool(self.spans) or self.gated

    def keys(self, inputs: int) -> list[list[Key]]:
        """List the term's keys in the four groups of the solvers' `TermSlices`."""
        groups = [{"variance": inputs if self.additive else 1}]
        if isinstance(self.kernel, AutogradKernel):
            groups += [{"raw": self.kernel.size}, {}]
        else:
            groups += [{"lengthscale": inputs + bool(self.over)}, dict.fromkeys(self.kernel.shape_parameters, 1)]
        entries = sum(stop - first for first, stop in self.spans)
        groups.append({"boundary": 2 * inputs + 1, "steepness": 1} if self.gated else {"direction": entries})
        return [[Key(kind, self.level, self.role, j) for kind in one for j in range(one[kind])] for one in groups]


class Part(NamedTuple):
    """A term, with the module that holds its hyperparameters."""

    term: Term
    module: Kernel

    def slots(self) -> Iterator[tuple[Kernel, str, list[Key]]]:
        """Yield each hyperparameter as the module that holds it, its name there, and its keys."""
        term, module = self
        correlation = module if term.additive else module.base_kernel
        variances, lengthscales, shapes, geometry = term.keys((correlation.ard_num_dims or 1) - bool(term.over))
        yield module, "variance" if term.additive else "outputscale", variances
        if term.radial:
            yield correlation, "lengthscale", lengthscales
            for kind, keys in groupby(shapes + geometry, lambda key: key.kind):
                yield correlation, kind, list(keys)


def parts_of(kernel: Kernel, **changes: Any) -> list[Part]:
    """Split a kernel into its terms, with these fields of each changed.

    A kernel that is made of processes lists them in its `_parts`. Any other is a sum of kernels that have a variance.
    """
    parts = kernel._parts() if hasattr(kernel, "_parts") else _parts_of_sum(kernel)
    return [Part(replace(term, **changes), module) for term, module in parts]


def summands(kernel: Kernel) -> list[Kernel]:
    if type(kernel) is not gpytorch.kernels.AdditiveKernel or kernel.active_dims is not None:
        return [kernel]
    return [part for one in kernel.kernels for part in summands(one)]


def fast_form(kernel: Kernel, kind: type) -> type[RadialKernel] | None:
    """Return the class whose `profile` evaluates a kernel of type `kind`, or None if the kernel has no fast form.

    A prior that is not named after a parameter may depend on anything, so a kernel with one is evaluated whole.
    """
    usual = all(hasattr(kernel, f"raw_{name.removesuffix('_prior')}") for name, *_ in kernel.named_priors())
    form: type[RadialKernel] | None = kernel.fast_form() if isinstance(kernel, kind) and usual else None  # type: ignore[attr-defined]
    return form


def _parts_of_sum(kernel: Kernel) -> Iterator[Part]:
    role = ""
    for number, module in enumerate(summands(kernel), start=2):
        additive = fast_form(module, AdditiveKernel)
        form = additive or fast_form(module.base_kernel, RadialKernel) or AutogradKernel(module.base_kernel)
        fields = {} if additive or isinstance(form, AutogradKernel) else module.base_kernel._term_fields()
        role = "regime" if role == "term2" and fields.get("gated") else role
        yield Part(Term(0, form, bool(additive), role, **fields), module)
        role = "interaction" if additive and number == 2 else f"term{number}"
