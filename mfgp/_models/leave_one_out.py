"""Each site of a level predicted from all the others, in the user's units."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import require_probability
from mfgp._base.errors import InputError
from mfgp._base.words import table
from mfgp._data.levels import Label
from mfgp._data.links import Limited
from mfgp._data.schema import Schema
from mfgp._data.sites import subset_by_level
from mfgp._inference.solvers.base import LEAST_TREND_SHARE
from mfgp._models.assumed_runs import RunDistribution, family_runs
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import Latent
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.view import HeldOut, is_inside, rounding_of


class TooFewSitesError(InputError):
    """Without one of the sites, the trend cannot be estimated."""


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Holds the prediction of each site of one level from all other sites of all levels. `Kriging.loo` makes it.

    The trend is re-estimated each time. The hyperparameters and the candidates' weights stay as fitted, so with few
    sites the errors are optimistic. Arrays are in the user's units and in the order of the user's rows.

    Attributes:
        level: The level's label.
        row: The first row of each site in the training data, counted from 0.
        x: The (m, d) sites.
        y: The held-out observations; the mean, where a site has replications.
        mean: Their predictions.
        std: The standard deviation of each observation about its prediction, noise included.
        log_density: The log of the predictive density at each observation.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x = np.linspace(0, 1, 12)
        >>> loo = mfgp.Kriging(kernel="matern52").fit(x, np.sin(6 * x), noise_var=0.01).loo()
        >>> loo.residual.shape, loo.coverage(0.95)
        ((12,), 1.0)
    """

    level: Label
    row: Indices
    x: Array
    y: Array
    mean: Array
    std: Array
    log_density: Array
    _latents: tuple[Latent, ...] = field(repr=False)
    _weights: tuple[float, ...] = field(repr=False)
    _runs: RunDistribution | None = field(default=None, repr=False)

    @property
    def residual(self) -> Array:
        """The held-out observations less their predictions, `y - mean`."""
        return self.y - self.mean

    @property
    def standardized(self) -> Array:
        """`residual / std`: about standard normal where the model is right."""
        return self.residual / self.std

    @property
    def rmse(self) -> float:
        """The root mean square of `residual`."""
        return float(np.sqrt(np.mean(self.residual**2)))

    @property
    def log_score(self) -> float:
        """The mean of `log_density`. Higher is better; it rewards small errors and honest intervals alike."""
        return float(self.log_density.mean())

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Give each held-out observation's central interval, noise included.

        Args:
            probability: The chance that an interval holds its observation.

        Returns:
            The (m,) lower ends and the (m,) upper ends.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        if self._runs:
            return self._runs.quantile(tail), self._runs.quantile(1 - tail)
        lower, upper = (marginals.quantile(self._latents, self._weights, end).numpy() for end in (tail, 1 - tail))
        return lower, upper

    def coverage(self, probability: float = 0.95) -> float:
        """Measure how often the intervals hold their observations.

        Args:
            probability: That of the intervals.

        Returns:
            The share of the observations that lie in their interval. It is near `probability` where the model is right.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        return float(held_out_of(self, require_probability(probability)).inside.mean())

    def __str__(self) -> str:
        scores = self.standardized
        worst = int(np.abs(scores).argmax())
        rows = [
            ("RMSE", f"{self.rmse:.4g}"),
            ("mean log score", f"{self.log_score:.4g}"),
            ("coverage of 95% intervals", f"{self.coverage():.0%}"),
            ("RMS standardized residual (1 is ideal)", f"{np.sqrt(np.mean(scores**2)):.2f}"),
            (f"largest standardized residual (row {self.row[worst]})", f"{scores[worst]:.2f}"),
        ]
        return f"Leave-one-out at level {self.level}, {len(self.y):,} sites\n{table(rows)}"


def held_out_of(loo: LeaveOneOut, probability: float) -> HeldOut:
    """Say which observations lie in their intervals. The distribution function tells, with no search for ends."""
    if loo._runs:
        inside = is_inside(loo.y, *loo.interval(probability))
    else:
        y, rounding, tail = torch.from_numpy(loo.y), rounding_of(loo.y), (1 - probability) / 2
        least, most = (marginals.cdf(loo._latents, loo._weights, y + gap) for gap in (-rounding, rounding))
        inside = ((most >= tail) & (least <= 1 - tail)).numpy()
    return HeldOut(loo.y, loo.mean, loo.std, inside, partial(loo.interval, probability))


@torch.no_grad()
def leave_one_out(mixture: Mixture, schema: Schema, level: int, most: int | None = None) -> LeaveOneOut:
    """Predict each site of the level at position `level`, or a random `most` of them, from all the other sites."""
    sites, weights = mixture.sites, tuple(mixture.weights)
    order = np.argsort(sites.row[sites.level == level])
    if most is not None:
        order = order[subset_by_level(0 * order, most, 0)]
    chosen, parts, means = np.flatnonzero(sites.level == level)[order], [], []
    for component in mixture.components:
        (mean, variance, transform), noise, share = component.leave_one_out(level, order)
        if (share < LEAST_TREND_SHARE).any():
            row = int(sites.row[chosen[int(share.argmin())]])
            raise _too_few_sites(mixture, level, schema.levels[level], row)
        parts.append(Latent(mean, variance, transform))
        means.append(Latent(mean, (variance - noise).clamp_min(0.0), transform))
    held = sites.take(chosen)
    if runs := family_runs(mixture, held, means):
        figures = runs.mean, np.sqrt(runs.variance), runs.log_density(held.y)
    else:
        mean = marginals.point_prediction(parts, weights)
        parts = [part._replace(transform=Limited(part.transform.link)) for part in parts]  # noise may pass a limit
        density = _log_density(tuple(parts), weights, torch.from_numpy(held.y))
        figures = mean.numpy(), marginals.moments(parts, weights)[1].sqrt().numpy(), density.numpy()
    return LeaveOneOut(
        schema.levels[level], held.row, schema.as_given(held.x), held.y, *figures, tuple(parts), weights, runs
    )


def _too_few_sites(mixture: Mixture, level: int, label: Label, row: int) -> TooFewSitesError:
    columns = mixture.best_joint.architecture.column_levels.count(level)
    count = len(np.unique(mixture.sites.x[mixture.sites.level == level], axis=0))
    if count <= columns:
        return TooFewSitesError(
            f"Level {label!r} has {count} site(s), too few to leave one out: its {columns} trend coefficient(s), the "
            f"constant included, need at least {columns + 1}. Add sites"
            + (", or use fewer trend columns." if columns > 1 else "."),
            argument="level",
        )
    return TooFewSitesError(
        f"The site at row {row} cannot be left out, because it alone determines a trend coefficient of level "
        f"{label!r}. Add sites like it, or use fewer trend columns.",
        argument="trend",
        rows=(row,),
    )


def _log_density(latents: tuple[Latent, ...], weights: tuple[float, ...], y: Tensor) -> Tensor:
    parts = [
        part.transform.slope(y).log()
        - 0.5 * ((part.transform.forward(y) - part.mean).square() / part.variance + (math.tau * part.variance).log())
        for part in latents
    ]
    return torch.logsumexp(torch.stack(parts) + y.new_tensor(weights).log()[:, None], 0)
