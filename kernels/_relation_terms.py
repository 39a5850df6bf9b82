"""The terms by which a level may differ from its sources, which are cheaper levels and formulas.

Each term is the kernel of one independent process: a variance, times a product of features, times any correlation. With
z a source's standardised value, g its slope and c its curvature along each input, and R a stationary correlation:

    offset          1                   factor          z z'            shift       g . g'
    linear          L = x . x'          varying factor  z z' R(x)       stretch     (g x) . (g' x')
    quadratic       L ** 2              curve           R(z, x)         blur        c . c'
    smooth          R(x)                                                warp        g . g' R(x)
    rough           R(8 x)

The last column is the first order of a source whose inputs are displaced: z(x + s) is about z(x) + s . g(x). Everything
here takes a batch of P values of the hyperparameters at once, for S sources and d inputs.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ._gaussian import GaussianKernel
from ._matern52 import Matern52Kernel


class Term(NamedTuple):
    words: str  # as a summary names it
    product: str  # a key of `Pairs.products`
    correlation: str | None = None  # over the "inputs", over their fine "detail", over the sources' "response"

    @property
    def of_a_source(self) -> bool:
        """Whether it has a variance for each source, and not just one."""
        return self.product not in ("one", "polynomial")


TERMS = {
    "offset": Term("an offset", "one"),
    "linear": Term("a linear gap", "polynomial"),
    "quadratic": Term("a quadratic gap", "polynomial"),
    "smooth": Term("a smooth gap", "one", "inputs"),
    "rough": Term("fine detail", "one", "detail"),
    "factor": Term("a factor", "value"),
    "varying_factor": Term("a factor that varies", "value", "inputs"),
    "curve": Term("a curved response", "one", "response"),
    "shift": Term("a shift of the inputs", "slope"),
    "stretch": Term("a stretch of the inputs", "stretch"),
    "blur": Term("blurring", "curvature"),
    "warp": Term("a warp of the inputs", "slope", "inputs"),
}
_DETAIL = 8.0  # how many times shorter its lengthscales are
_UNIFORM_PRECISION = 12.0  # of an input that is spread evenly over a unit range


class Features(NamedTuple):
    """What the terms know of some points. The leading dimensions are those of the points."""

    x: Tensor  # (..., d), in a unit cube about 0
    value: Tensor  # (..., S)
    slope: Tensor  # (..., S, d), or (..., S, 0) where it is not known
    curvature: Tensor
    coarseness: Tensor  # (..., 1), as a share of that of the source's finest runs and at most 1; or else (..., 0)

    def at(self, *index: Any) -> "Features":
        return Features(*(part[index] for part in self))


class Hyperparameters(NamedTuple):
    variances: Mapping[str, Tensor]  # by term: (P, S) for one of a source, and otherwise (P, 1)
    precision: Tensor  # (P, d): the inverse squares of the lengthscales, which also weigh the inputs in L
    curve_precision: Tensor  # (P, S + d): the same for the curve
    gaussian: Tensor  # (P,): whether R is the Gaussian correlation, and not Matérn 5/2
    order: Tensor  # (P, 1): of convergence, for points with a coarseness
    roughness: Tensor  # (P, 1): the share of the variance that does not follow that power law

    def each(self, change: Callable[[Any], Any]) -> "Hyperparameters":
        """Apply a function to every array, as to select rows or to change the device."""
        return Hyperparameters({name: change(one) for name, one in self.variances.items()}, *map(change, self[1:]))


class Pairs:
    """All that the terms need of pairs of points, which is the same for any hyperparameters.

    The features of the two sides broadcast to `shape`. Each table here has a row for each pair.
    """

    def __init__(self, one: Features, other: Features) -> None:
        inputs = one.x * other.x
        self.shape, slopes = inputs.shape[:-1], one.slope * other.slope
        products = {
            "one": torch.ones_like(inputs[..., :1]),
            "polynomial": _UNIFORM_PRECISION * inputs,
            "value": one.value * other.value,
            "slope": slopes.sum(-1),
            "stretch": (slopes * inputs[..., None, : slopes.shape[-1]]).sum(-1),
            "curvature": (one.curvature * other.curvature).sum(-1),
        }
        self.products = {name: table.flatten(0, -2) for name, table in products.items()}
        gaps = torch.cat([one.value - other.value, one.x - other.x], -1).square().flatten(0, -2)
        of_inputs = gaps[:, one.value.shape[-1] :]
        self.squared_gaps = {"response": gaps, "inputs": of_inputs, "detail": of_inputs}
        self._coarseness = [part.flatten() for part in torch.broadcast_tensors(one.coarseness, other.coarseness)]

    def covariance(self, values: Hyperparameters) -> Tensor:
        """Sum the terms, to a table of shape (P, *shape)."""
        variances, products = self._terms_with(None, values)
        linear = (values.precision / values.precision.sum(1, keepdim=True)) @ self.products["polynomial"].T
        polynomial = torch.addcmul(values.variances["linear"], values.variances["quadratic"], linear)
        total = torch.addcmul(variances @ products.T, linear, polynomial)
        detail = _DETAIL**2 * values.precision
        for correlation, precision in {
            "inputs": values.precision,
            "detail": detail,
            "response": values.curve_precision,
        }.items():
            variances, products = self._terms_with(correlation, values)
            for kernel, chosen in ((GaussianKernel, values.gaussian), (Matern52Kernel, ~values.gaussian)):
                rows = (chosen & (variances > 0).any(1)).nonzero()[:, 0]  # most draws lack a given term
                distances = (kernel.stretch**2 * precision[rows]) @ self.squared_gaps[correlation].T
                total.index_add_(0, rows, (variances[rows] @ products.T) * kernel.profile(distances)[0])
        if len(self._coarseness[0]):
            total = total * self._refinement(values)
        return total.unflatten(1, self.shape)

    def _refinement(self, values: Hyperparameters) -> Tensor:
        """Grow the terms from nothing at the source's finest runs to the whole at a coarseness of 0.

        A part grows as the power law has it, and the rest as a random walk, which finer runs do not foretell.
        """
        one, other = (1 - coarseness**values.order for coarseness in self._coarseness)
        return torch.lerp(one * other, one.minimum(other), values.roughness)

    def _terms_with(self, correlation: str | None, values: Hyperparameters) -> tuple[Tensor, Tensor]:
        """Set the variances, and the products, of the terms that have this correlation side by side."""
        terms = {name: one for name, one in TERMS.items() if one.correlation == correlation}
        names = [name for name, one in terms.items() if one.product != "polynomial"]
        return (
            torch.cat([values.variances[name] for name in names], 1),
            torch.cat([self.products[terms[name].product] for name in names], 1),
        )
