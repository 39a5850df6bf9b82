"""The covariance of the gap between a level and its sources, as a GPyTorch kernel."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from ._composite import CompositeKernel
from ._relation_terms import TERMS, Features, Hyperparameters, Pairs


class RelationKernel(CompositeKernel):
    """A sum of the terms by which a level may differ from its sources, which are cheaper levels and formulas.

    With z a source's standardised value, g its slope, c its curvature and R a Matérn 5/2 correlation, the terms are:

    | Term | Kernel | Term | Kernel |
    |---|---|---|---|
    | `offset` | 1 | `varying_factor` | z z' R(x) |
    | `linear` | L = 12 mean(x x') | `curve` | R(z) |
    | `quadratic` | L² | `shift` | g · g' |
    | `smooth` | R(x) | `stretch` | (g x) · (g' x') |
    | `rough` | R(8 x) | `blur` | c · c' |
    | `factor` | z z' | `warp` | g · g' R(x) |

    A row holds the d inputs, in a unit cube about 0; then the value of each source; and then, optionally, each source's
    d slopes followed by each one's d curvatures. Inputs have shapes (..., n, columns) and (..., m, columns), and the
    result (..., n, m). Its hyperparameters are buffers, since `Kriging` draws them and does not optimise them.

    Args:
        variances: That of each term that is present, by name.
        inputs: d.
        sources: How many there are.
        lengthscale: That of R, along each input and along each source.
        active_dims: The columns to use.

    Raises:
        ValueError: A term is unknown, or a variance is negative.

    Examples:
        >>> import torch
        >>> from mfgp.kernels import RelationKernel
        >>> kernel = RelationKernel({"offset": 1.0, "factor": 0.5}, inputs=1)
        >>> kernel(torch.tensor([[0.2, 2.0]])).to_dense().item()
        3.0
    """

    def __init__(
        self,
        variances: Mapping[str, float],
        inputs: int,
        sources: int = 1,
        lengthscale: float = 1.0,
        *,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(active_dims=active_dims)
        if not variances.keys() <= TERMS.keys() or any(value < 0 for value in variances.values()):
            raise ValueError(f"variances must be at least 0, and named among {list(TERMS)}, not {dict(variances)}.")
        for name, term in TERMS.items():
            size = sources if term.of_a_source else 1
            self.register_buffer(f"{name}_variance", torch.full((size,), float(variances.get(name, 0.0))))
        self.register_buffer("precision", torch.full((inputs,), lengthscale**-2.0))
        self.register_buffer("curve_precision", torch.tensor([lengthscale**-2.0] * sources + [0.0] * inputs))
        self.register_buffer("gaussian", torch.tensor([False]))

    @classmethod
    def _of(cls, values: Hyperparameters) -> Self:
        """Make a batch of kernels from draws. It leaves out any growth with the coarseness."""
        kernel = cls({}, values.precision.shape[1], values.variances["factor"].shape[1])
        kernel.batch_shape = values.gaussian.shape
        for name, variance in values.variances.items():
            setattr(kernel, f"{name}_variance", variance)
        kernel.precision, kernel.curve_precision = values.precision, values.curve_precision
        kernel.gaussian = values.gaussian[:, None]
        return kernel

    @property
    def device(self) -> torch.device:
        """Where its buffers are."""
        return self.get_buffer("precision").device

    def _features(self, rows: Tensor) -> Features:
        inputs, sources = self.precision.shape[-1], self.factor_variance.shape[-1]
        widths = inputs + sources, inputs + sources + 2 * sources * inputs
        if rows.shape[-1] not in widths:
            raise ValueError(f"A row must have {widths[0]} columns, or {widths[1]} with slopes, not {rows.shape[-1]}.")
        rest = rows[..., widths[0] :].unflatten(-1, (2, sources, inputs * (rows.shape[-1] > widths[0])))
        slope, curvature = rest.unbind(-3)
        return Features(rows[..., :inputs], rows[..., inputs : widths[0]], slope, curvature, rows[..., :0])

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        batch = torch.broadcast_shapes(self.batch_shape, x1.shape[:-2], x2.shape[:-2])
        x1, x2 = (x.expand(*batch, -1, -1).reshape(batch.numel(), *x.shape[-2:]) for x in (x1, x2))
        own = {
            name: one.expand(*batch, -1).reshape(batch.numel(), -1)
            for name, one in self.named_buffers()
            if name != "active_dims"
        }
        variances = {name: own[f"{name}_variance"].to(x1) for name in TERMS}
        precisions = own["precision"].to(x1), own["curve_precision"].to(x1)
        values = Hyperparameters(variances, *precisions, own["gaussian"][:, 0], x1[:, :0], x1[:, :0])
        members = [
            Pairs(self._features(rows if diag else rows[:, None]), self._features(columns)).covariance(
                values.each(lambda table, place=place: table[place : place + 1])  # type: ignore[misc]
            )
            for place, (rows, columns) in enumerate(zip(x1, x2, strict=True))
        ]
        return torch.cat(members).unflatten(0, batch) if batch else members[0][0]
