"""The prediction of each site's whole curve from the other sites."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import require_probability
from mfgp._data.fields import FieldLevel
from mfgp._data.levels import Label
from mfgp._data.limits import NO_LIMITS
from mfgp._models.field.member import Member
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import Latent


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLeaveOneOut:
    """Holds the prediction of each site's whole curve from the other sites. `FieldKriging.loo` makes it.

    The hyperparameters stay as fitted, and a site keeps its runs at the levels below.

    Attributes:
        level: The level's label.
        row: The first row of each of the m sites in the training data, counted from 0.
        y: The (m, k) held-out values; the mean, where a site has replications.
        mean: Their predictions.
        std: The standard deviation of each value about its prediction, noise included.
    """

    level: Label
    row: Indices
    y: Array
    mean: Array
    std: Array
    _latents: Sequence[Latent] = field(default=(), repr=False)  # flattened
    _weights: Sequence[float] = field(default=(), repr=False)

    @property
    def residual(self) -> Array:
        """The held-out values less their predictions."""
        return self.y - self.mean

    @property
    def rmse(self) -> float:
        """The root mean square of `residual`, over the sites and the outputs."""
        return float(np.sqrt(np.mean(self.residual**2)))

    def coverage(self, probability: float = 0.95) -> float:
        """Measure how often the intervals hold their values.

        Args:
            probability: The probability that an interval should hold.

        Returns:
            The share of the values that lie in their interval, among the outputs that vary.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        tail, varies = (1 - require_probability(probability)) / 2, np.ptp(self.y, axis=0) > 0
        ranks = (
            marginals.cdf(self._latents, self._weights, torch.from_numpy(self.y).flatten()).view(self.y.shape).numpy()
        )
        return float(((ranks >= tail) & (ranks <= 1 - tail))[:, varies].mean()) if varies.any() else 1.0


def leave_one_out(
    members: Sequence[Member], data: FieldLevel, label: Label, columns: Indices | None
) -> FieldLeaveOneOut:
    """Predict some outputs of each site, or all of them, from the other sites."""
    order, columns = np.argsort(data.row), np.arange(len(data.grid)) if columns is None else columns
    latents, weights = [], [one.weight for one in members]
    for one in members:
        coded = one.held_out()
        parts = [one.decoded(coded, some, data.grid, NO_LIMITS) for some in one.levels[-1].chunks(0, columns)]
        means, variances, transforms = zip(*parts, strict=True)
        mean, variance = (
            torch.cat(part, 1).cpu()[torch.tensor(order, device="cpu")].flatten() for part in (means, variances)
        )
        latents.append(Latent(mean, variance, transforms[0]))
    y = data.y[np.ix_(order, columns)]
    predicted, squares = (part.view(y.shape).numpy() for part in marginals.moments(latents, weights))
    return FieldLeaveOneOut(
        level=label, row=data.row[order], y=y, mean=predicted, std=np.sqrt(squares), _latents=latents, _weights=weights
    )
