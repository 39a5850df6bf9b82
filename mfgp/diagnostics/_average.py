"""The posterior of an output's average over conditions, which are inputs that cannot be set."""

from typing import Any, NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array, alike
from mfgp._base.errors import InputError
from mfgp._data.distributions import Distributions
from mfgp._data.names import by_name
from mfgp._models.base_posterior import GaussianPosterior
from mfgp.diagnostics._outcomes import reader_for
from mfgp.diagnostics._rare import weighted_quantile
from mfgp.diagnostics._response import Response

_POINTS_AT_ONCE, _MOST_JOINT_POINTS = 256, 2**13


class Conditions(NamedTuple):
    """The inputs that are held at a value or have a distribution, with a rule for averaging over them."""

    places: list[int]
    nodes: Array  # (nodes, places)
    weights: Array

    @classmethod
    def of(cls, given: Distributions, inputs: int) -> "Conditions":
        places, (nodes, weights) = sorted(given.places), given.quadrature(inputs)
        return cls(places, nodes[:, places], weights)

    @property
    def vary(self) -> bool:
        return len(self.weights) > 1

    @property
    def averaged(self) -> list[int]:
        """The places of those that take several values."""
        return [place for place, values in zip(self.places, self.nodes.T, strict=True) if np.ptp(values)]

    @property
    def typical(self) -> Array:
        """Each condition's median."""
        return np.array([weighted_quantile(values, self.weights, 0.5) for values in self.nodes.T])

    def pinned(self, x: Array) -> Array:
        """Copy points with the typical conditions, so that those of one setting are all the same."""
        x = x.copy()
        x[:, self.places] = self.typical
        return x

    def at_nodes(self, x: Array) -> Array:
        """Repeat each point, once for each node."""
        x = x.repeat(len(self.weights), axis=0)
        x[:, self.places] = np.tile(self.nodes, (len(x) // len(self.weights), 1))
        return x

    def drawn(self, x: Array, generator: np.random.Generator) -> Array:
        """Copy points, each with the conditions of a node. Unlikely nodes come more often than in life."""
        x, shares = x.copy(), np.sqrt(self.weights)
        x[:, self.places] = self.nodes[generator.choice(len(shares), len(x), p=shares / shares.sum())]
        return x

    def average(self, values: Any) -> Any:
        """Average over the nodes, along the last axis of an array or a tensor."""
        return values.reshape(*values.shape[:-1], -1, len(self.weights)) @ alike(self.weights, values)


def named_conditions(given: Any) -> dict[Any, Any]:
    if (named := by_name({} if given is None else given)) is None:
        raise InputError("given must be a dict by input name, of values or distributions.", argument="given")
    return named


def read_conditions(response: Response, given: Any) -> Conditions:
    return Conditions.of(reader_for(response, "given").read(named_conditions(given)), response.schema.inputs)


@torch.no_grad()
def averaged_posterior(response: Response, points: Array, conditions: Conditions) -> Any:
    """Give the posterior of the top level's mean response at some settings, averaged over the conditions.

    `points` are those settings at each node. For very many settings the errors at the nodes are taken to move together,
    which overstates the uncertainty.
    """
    level, size = response.top, len(conditions.weights)
    if not conditions.vary and not response.trend_interpolated:
        return response.view.posterior(response.query(points, level))
    mean, variance = response.moments(points, level)
    sd = conditions.average(np.sqrt(variance))
    if (
        conditions.vary
        and response.view.joint
        and not response.trend_interpolated
        and len(points) <= _MOST_JOINT_POINTS
    ):
        step = max(_POINTS_AT_ONCE // size, 1)
        for first in range(0, len(sd), step):
            joint = response.view.posterior(response.query(points[first * size : (first + step) * size], level))
            covariance = conditions.average(conditions.average(joint.covariance()).T)
            sd[first : first + step] = np.sqrt(covariance.diagonal().clip(min=0.0))
    return GaussianPosterior(torch.from_numpy(conditions.average(mean)), torch.from_numpy(sd), None)
