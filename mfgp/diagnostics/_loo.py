"""Leave-one-site-out prediction in closed form.

With P the inverse covariance less its GLS term, and alpha = P y, the rows B of one site have, given all other rows,
the residual P_BB^-1 alpha_B and the covariance P_BB^-1. The trend is thereby re-estimated without them.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.checks import require_probability
from mfgp._base.errors import InputError
from mfgp._base.words import table
from mfgp._data.levels import Label, match_levels
from mfgp._inference.data import Points
from mfgp._inference.solvers.exact import ExactPosterior
from mfgp._models import marginals
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import Component, Latent
from mfgp.diagnostics._shared import exact_solver

_LEAST_SHARE = 1e-10  # of what the data tell about a trend coefficient, that must remain without a site


class TooFewSitesError(InputError):
    """Without one of the sites, the trend cannot be estimated."""


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each site of one level, predicted from all other sites of all levels. Made by `Kriging.loo`.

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

    @property
    def residual(self) -> Array:
        return self.y - self.mean

    @property
    def standardized(self) -> Array:
        """`residual / std`: about standard normal where the model is right."""
        return self.residual / self.std

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2)))

    @property
    def log_score(self) -> float:
        """The mean of `log_density`. Higher is better; it rewards small errors and honest intervals alike."""
        return float(self.log_density.mean())

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends of each held-out observation's central interval."""
        tail = (1 - require_probability(probability)) / 2
        lower, upper = (marginals.quantile(self._latents, self._weights, end).numpy() for end in (tail, 1 - tail))
        return lower, upper

    def coverage(self, probability: float = 0.95) -> float:
        """The share of the observations that lie in their interval."""
        lower, upper = self.interval(probability)
        return float(np.mean((lower <= self.y) & (self.y <= upper)))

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


def leave_one_out(fitted: FittedKriging, level: Any = None) -> LeaveOneOut:
    if np.ndim(level):
        raise InputError(f"level must be one label among {list(fitted.schema.levels)}.", argument="level")
    index = int(match_levels(level, 1, fitted.schema.levels)[0])
    sites, weights = fitted.sites, tuple(fitted.mixture.weights)
    chosen = np.flatnonzero(sites.level == index)
    chosen = chosen[np.argsort(sites.row[chosen])]
    with torch.no_grad():
        latents = tuple(_held_out(fitted, component, index, chosen) for component in fitted.mixture.components)
    mean, variance = marginals.moments(latents, weights)
    y = sites.y[chosen]
    return LeaveOneOut(
        fitted.schema.levels[index],
        sites.row[chosen],
        fitted.schema.as_given(sites.x[chosen]),
        y,
        mean.numpy(),
        variance.sqrt().numpy(),
        _log_density(latents, weights, torch.from_numpy(y)).numpy(),
        latents,
        weights,
    )


def _held_out(fitted: FittedKriging, component: Component, level: int, chosen: Indices) -> Latent:
    """One candidate's belief about the observation at each chosen site."""
    solver = exact_solver(component, "Leave-one-out")
    values = _value_rows(solver.problem.points)
    residual, variance, share = _block_residuals(solver, level)[:, values[chosen]]
    if (share < _LEAST_SHARE).any():
        raise _too_few_sites(fitted, level, int(fitted.sites.row[chosen[int(share.argmin())]]))
    scaling = component.candidate.scaling
    centre, spread = float(scaling.y_centre[level]), float(scaling.y_spread[level])
    mean = solver.problem.y[0].cpu()[values[chosen]] - residual
    return Latent(centre + spread * mean, spread**2 * variance, component.transform)


def _value_rows(points: Points) -> Indices:
    """The solver's row for each site. The other rows observe gradients."""
    if points.direction is None:
        return np.arange(points.x.shape[1])
    return np.flatnonzero(~points.direction[0].cpu().numpy().any(axis=1))


def _blocks(points: Points, level: int) -> list[Tensor]:
    """The level's rows, grouped by x: a (groups, size) table for each size of group.

    A gradient, or a repeat that was not collapsed, would give the value away, so it goes out with it.
    """
    rows = np.flatnonzero(points.mix[0, :, level].cpu().numpy())
    group, _ = group_rows(points.x[0].cpu().numpy()[rows])
    order = np.argsort(group, kind="stable")
    rows, sizes = rows[order], np.bincount(group)[group[order]]
    return [torch.from_numpy(rows[sizes == size].reshape(-1, size)) for size in np.unique(sizes)]


def _block_residuals(solver: ExactPosterior, level: int) -> Tensor:
    """(3, n) on the host: each row's residual, its variance, and the share of the trend that the other sites fix."""
    precision, alpha = solver.residual_precision()[0], solver.alpha[0].cpu()
    # Rank does not depend on the covariance, so it is judged on the bare trend, which is far better conditioned.
    basis = torch.linalg.qr(solver.data.trend()[0].cpu()).Q
    out = alpha.new_zeros(3, len(alpha))
    for rows in _blocks(solver.problem.points, level):
        share = 1 - torch.linalg.matrix_norm(basis[rows], ord=2).square()
        out[2, rows] = share[:, None]
        kept = rows[share >= _LEAST_SHARE]
        down, across = kept[:, :, None].to(precision.device), kept[:, None].to(precision.device)
        block = precision[torch.maximum(down, across), torch.minimum(down, across)]  # only the lower triangle holds
        covariance = torch.linalg.inv(block.cpu())
        out[0, kept] = (covariance @ alpha[kept][..., None])[..., 0]
        out[1, kept] = covariance.diagonal(dim1=-2, dim2=-1)
    return out


def _too_few_sites(fitted: FittedKriging, level: int, row: int) -> TooFewSitesError:
    label, columns = fitted.schema.levels[level], fitted.leader.architecture.column_levels.count(level)
    count = len(np.unique(fitted.sites.x[fitted.sites.level == level], axis=0))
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
