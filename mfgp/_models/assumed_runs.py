"""The distribution of a new run that the likelihood assumes: the one with the predicted mean and variance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link
from mfgp._data.sites import Sites
from mfgp._inference.data import to_device
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import Latent
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.working import log_density
from mfgp.likelihoods._family import FamilyLikelihood


class _OnLinkScale(NamedTuple):
    """A distribution that is Gaussian after a link, with the methods of a frozen SciPy one that are asked of it."""

    link: Link
    gaussian: Any

    def ppf(self, probability: float) -> Any:
        return self.link.inverse(self.gaussian.ppf(probability))

    def cdf(self, y: Array) -> Any:
        return self.gaussian.cdf(self.link.forward(y))


class RunDistribution(NamedTuple):
    """At m points. The variance includes the model's own uncertainty."""

    family: FamilyLikelihood | None
    mean: Array
    variance: Array
    own: Any  # where the runs are of the family. Elsewhere their variances were given, and they are Gaussian.
    runs: Any = 1  # if it is of the mean of several
    link: Link | None = None  # the scale on which runs that are of no family are Gaussian

    def _ask(self, question: Any) -> Array:
        link, sd = self.link or BoxCox(), np.sqrt(np.maximum(self.variance, 1e-300))
        normal = stats.norm(link.forward(self.mean), sd * link.slope(self.mean))
        gaussian = _OnLinkScale(link, normal) if self.link else normal, 1
        if self.family is None:
            return np.asarray(question(*gaussian))
        with np.errstate(all="ignore"):
            own = question(*self.family.distribution(self.mean, self.variance, self.runs))
            return np.asarray(own if np.all(self.own) else np.where(self.own, own, question(*gaussian)), np.float64)

    def quantile(self, probability: float) -> Array:
        return self._ask(lambda distribution, factor: distribution.ppf(probability) / factor)

    def cdf(self, y: Array) -> Array:
        return self._ask(lambda distribution, factor: distribution.cdf(y * factor))

    def log_density(self, y: Array) -> Array:
        """A continuous family has none at exactly 0, so a run there counts as a little above it."""
        low = self.family.limits[0] if self.family else -np.inf
        return self._ask(
            lambda distribution, factor: log_density(
                distribution,
                factor,
                y if hasattr(distribution.dist, "pmf") else np.where(y == low, low + 0.01 * self.mean, y),
            )
        )

    def draw(self, generator: np.random.Generator) -> Array:
        return self._ask(
            lambda distribution, factor: distribution.rvs(self.mean.shape, random_state=generator) / factor
        )


def family_runs(mixture: Mixture, held: Sites, latents: Sequence[Latent]) -> RunDistribution | None:
    """The means of the held-out sites' runs, from each candidate's belief about the mean; None for Gaussian noise."""
    family = mixture.candidates[0].family
    if family is None or held.dispersion is None:
        return None
    mean, variance = (part.cpu().numpy() for part in marginals.moments(latents, mixture.weights))
    own = ~np.isnan(held.dispersion)
    variance = variance + np.where(own, held.dispersion * family.unit_variance(mean) / held.runs, held.noise)
    at = torch.from_numpy(held.level).to(mixture.device), to_device(mean, mixture.device)
    for weight, part in zip(mixture.weights, mixture.components, strict=True):
        variance += weight * held.weight * family.run_over_learned * part.learned(*at).cpu().numpy()
    return RunDistribution(family, mean, variance, own, held.runs)
