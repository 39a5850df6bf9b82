"""What an integrated candidate holds in place of one estimate: draws from the posterior of its hyperparameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mfgp._base.arrays import Array
from mfgp._data.scaling import Standardiser
from mfgp.kernels._relation_terms import Hyperparameters

GROUP = 8  # draws that are merged into one Gaussian member of the mixture, since each member slows every quantile


class Draws(NamedTuple):
    """P models of the standardised top level, as arrays or as tensors.

    Each is `constant + factors . z + M(x)`, for the standardised values z of the sources and a process M whose kernel
    is the sum of the relation's terms. The sources are the parents, which are lower levels, and then the formulas.
    """

    kernel: Hyperparameters
    constant: Any  # (P,)
    factors: Any  # (P, sources)
    loadings: Any  # (P, parents): the multiple of the error of a parent's prediction that reaches the top level
    learned_noise: Any  # (P,): a variance
    noise_factor: Any  # (P,): on the variances that were estimated from replications

    def each(self, change: Callable[[Any], Any]) -> "Draws":
        """Apply a function to every array, as to select rows or to change the device."""
        return Draws(self.kernel.each(change), *map(change, self[1:]))


class Findings(NamedTuple):
    """What the posterior says of the relation. It comes from all the sampler's particles, of which few are kept."""

    relations: Mapping[str, float]  # the chance of each kind
    terms: Mapping[str, float]  # the chance that each is present
    leads: Array  # by source, the chance that it is the one that the top level follows
    factors: Array  # by source, the mean of the top level's factor on it, in standardised units
    factor_sds: Array


class Integral(NamedTuple):
    draws: Draws  # sorted by how unsure their predictions are, so that each `GROUP` holds like ones
    parents: tuple[Standardiser, ...]
    findings: Findings
