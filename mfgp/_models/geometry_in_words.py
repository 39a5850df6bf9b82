"""The directions, latent categories and boundary that a model learned, for `directions_` and `summary()`."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices
from mfgp._base.words import counted, listed
from mfgp._data.schema import Schema
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.description import describe
from mfgp._models.mixture.mixture import Mixture
from mfgp.kernels._gated import boundary_terms
from mfgp.kernels._projection import direction_matrix

_WEAKEST = 0.02  # a direction's length, beside the strongest one's
_MOST_NAMED, _LEAST_NAMED = 6, 0.1  # the second is beside the largest weight


def _principal_directions(candidate: Candidate) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield each span of the cheapest level's kernel with its orthogonal directions, in the unit cube."""
    architecture = candidate.architecture
    for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
        if term.spans and term.level == 0:
            matrix = direction_matrix(candidate.theta[slices.geometry], term.spans, architecture.inputs)
            rows = zip(term.spans, matrix, strict=True)
            for span, own in groupby(rows, lambda pair: pair[0]):
                _, lengths, directions = np.linalg.svd([row for _, row in own], full_matrices=False)
                kept = directions[lengths > _WEAKEST * lengths[0]]
                yield span, kept * np.sign(kept[np.arange(len(kept)), np.abs(kept).argmax(axis=1)])[:, None]


def directions_of(candidate: Candidate) -> Array:
    """Give the directions as unit vectors in the inputs' own units."""
    rows = np.vstack([np.zeros((0, candidate.architecture.inputs)), *dict(_principal_directions(candidate)).values()])
    rows = rows / candidate.scaling.x_span
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def geometry_lines(mixture: Mixture, schema: Schema) -> Iterator[str]:
    candidate, labels = describe(mixture).joint, np.array(schema.axis_labels, dtype=object)
    for (first, stop), directions in _principal_directions(candidate):
        if len(directions) and schema.categories and stop - first in map(len, schema.categories):
            order = first + np.argsort(directions[0, first:stop])
            yield f"Categories in order, with like ones side by side: {', '.join(labels[order])}."
        elif len(directions):
            count, sums = counted(len(directions), "direction"), [_weighted_sum(row, labels) for row in directions]
            yield f"It varies mainly along {count}, with each input over its range: {'; '.join(sums)}."
    for gate in candidate.architecture.gates:
        terms = boundary_terms(torch.from_numpy(candidate.scaling.inputs(mixture.sites.axes))).numpy()
        boundary = candidate.theta[gate][:-1]
        effects = (terms * boundary)[:, 1:].reshape(len(terms), 2, -1).sum(axis=1).std(axis=0)
        share = np.mean(terms @ boundary > 0)
        yield (
            f"It has two regimes, with {share:.0%} and {1 - share:.0%} of the sites. The boundary between them depends "
            f"mainly on {listed(list(labels[_largest(effects)]))}."
        )


def _largest(weights: Array) -> Indices:
    order = np.argsort(-np.abs(weights), kind="stable")[:_MOST_NAMED]
    return np.asarray(order[np.abs(weights[order]) >= _LEAST_NAMED * np.abs(weights).max()])


def _weighted_sum(weights: Array, labels: Array) -> str:
    named = _largest(weights)
    text = " ".join(
        f"{'-' if weights[place] < 0 else '+'} {abs(weights[place]):.2f} {labels[place]}" for place in named
    )
    return text.removeprefix("+ ") + " and smaller terms" * (len(named) < len(weights))
