"""Weighted least squares whose weights may differ by any number of powers of ten (Peters and Wilkinson 1970).

A narrow kernel gives a few sites nearly all the weight. The polynomial passes through those, and the error that ranks
the models comes from the rest, far below the rounding of the first. So the heaviest sites are interpolated exactly, by
elimination, and what is left is a well conditioned problem on a scale of its own.

Shapes: n sites, T terms, M responses. `...` is any batch.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_ROUNDING = 1e-14  # an entry below this share of its column's size counts as zero
_LARGEST_LOG = 300.0


class Solution(NamedTuple):
    values: Tensor  # (..., M): each fit at the point
    residuals: Tensor  # (..., M, n), times the roots of the weights, over exp(log_scale)
    log_scale: Tensor  # (...)


def solve(columns: Tensor, at_point: Tensor, sizes: Tensor, log_roots: Tensor) -> Solution:
    """Fit the last M of the (..., T + M, n) columns by the first T, whose values at the point are (..., T).

    `sizes` (T + M) are the columns' magnitudes, and `log_roots` (..., n) is half the log of the weights.
    """
    count = at_point.shape[-1]
    columns, at_point = _eliminate(columns, at_point, sizes, log_roots.detach())
    logs = columns.abs().log() + log_roots[..., None, :]
    tops = logs.detach().amax(-1)
    tops[..., count:] = tops[..., count:].amax(-1, keepdim=True)
    empty = tops == -math.inf
    tops = tops.masked_fill(empty, 0.0)
    terms, responses = (columns.sign() * (logs - tops[..., None]).exp()).tensor_split([count], -2)
    gram = terms @ terms.mT + torch.diag_embed(empty[..., :count].to(terms.dtype))
    coefficients = torch.linalg.solve_ex(gram, terms @ responses.mT).result
    reach = at_point[..., :count] * (tops[..., -1:] - tops[..., :count]).clamp_max(_LARGEST_LOG).exp()
    values = (reach[..., None] * coefficients).sum(-2) - at_point[..., count:]
    return Solution(values, responses - coefficients.mT @ terms, tops[..., -1])


def _eliminate(columns: Tensor, at_point: Tensor, sizes: Tensor, log_roots: Tensor) -> tuple[Tensor, Tensor]:
    """Make each term 1 at its heaviest site, and every later column exactly 0 there. A term of no weight becomes 0."""
    count = at_point.shape[-1]
    columns = columns.expand(*log_roots.shape[:-1], -1, -1).clone()
    # The point is one more site, of no weight. Its responses start at 0 and end as minus the interpolants.
    rest, done = torch.nn.functional.pad(at_point, (0, len(sizes) - count)), []
    for place in range(count):
        term, later = columns[..., place, :], columns[..., place + 1 :, :]
        heaviest, site = (term.abs().log() + log_roots).max(-1, keepdim=True)
        pivot = term.gather(-1, site).masked_fill(heaviest == -math.inf, math.inf)
        along = later.gather(-1, site[..., None].expand(*later.shape[:-1], 1))
        later.addcmul_(along, term.div_(pivot)[..., None, :], value=-1)
        rounding = _ROUNDING * sizes[place + 1 :, None] * (1 + term.abs())[..., None, :]
        later.masked_fill_(later.abs() <= rounding, 0.0)
        done.append(rest[..., :1] / pivot)
        rest = rest[..., 1:] - along[..., 0] * done[-1]
    return columns, torch.cat([*done, rest], -1)
