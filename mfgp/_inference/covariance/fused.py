"""Compute a term's covariances and their products with vectors in one compiled pass, without storing correlations."""

from itertools import pairwise

import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._inference import compiled
from mfgp._inference.compiled.threads import on_threads
from mfgp._inference.covariance.features import Features, RadialFeatures

_ENTRIES_IN_PART = 2**19  # a millisecond or two, which is worth a thread
_ROWS_TOGETHER = 8  # the widest engine's lanes


def takes(left: Features, right: Features, *columns: Tensor) -> bool:
    return (
        isinstance(left, RadialFeatures)
        and isinstance(right, RadialFeatures)
        and left.kernel in compiled.PROFILES
        and left.direction is None
        and right.direction is None
        and compiled.takes(left.z, right.z, left.loading, right.loading, left.variance, *columns)
    )


def _array(values: Tensor, members: int) -> Array:
    return (values if len(values) == members else values.expand(members, *values.shape[1:])).contiguous().numpy()


def sweep(
    left: Features,
    right: Features,
    out: Tensor | None = None,
    *,
    upper: bool = False,
    by_value: Tensor | None = None,
    by_slope: Tensor | None = None,
) -> list[Tensor]:
    """Add one term's covariances to the contiguous `out`. With `upper`, entries below the diagonal may be skipped.

    Returns the correlations times `by_value` (B, 1, n, .), and their slopes times `by_slope` (B, G, n, .), if given.
    """
    assert isinstance(left, RadialFeatures)
    assert isinstance(right, RadialFeatures)
    (members, groups, height, inputs), width = left.z.shape, right.z.shape[2]
    sizes = compiled.PROFILES.index(left.kernel), members, groups, inputs, height, width, upper
    arrays = tuple(_array(one, members) for one in (left.variance, left.z, right.z, left.loading, right.loading))
    results: list[Tensor] = []
    targets: list[tuple[object, ...]] = [(None, 0, 0) if out is None else (out.numpy(), *out.shape[1:])]
    for columns in (by_value, by_slope):
        if columns is not None:
            results.append(left.z.new_empty(members, groups, height, columns.shape[-1]))
        targets.append(
            (None, None, 0) if columns is None else (_array(columns, members), results[-1].numpy(), columns.shape[-1])
        )
    count = min(1 + members * groups * height * width // _ENTRIES_IN_PART, 4 * torch.get_num_threads())
    if members >= count:
        parts = [(*ends, 0, height) for ends in pairwise(members * part // count for part in range(count + 1))]
    else:
        edges = [height * part // count // _ROWS_TOGETHER * _ROWS_TOGETHER for part in range(count)]
        parts = [(0, members, *ends) for ends in pairwise([*edges, height])]
    engine = compiled.fastest_engine()
    on_threads(
        lambda part: compiled.native.sweep(engine, sizes, arrays, *targets, part), parts, count if count > 2 else 1
    )
    return results
