"""Krige AR coefficients over the parameters, from the estimates of Xie et al. or from less biased ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfgp._base.arrays import Array
from mfgp._estimators.kriging import Kriging
from mfgp.calibration._autoregression import ARCoefficients, continued, from_partial, lagged, yule_walker
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._summaries import NormalScale, group_means, statistics
from mfgp.calibration._surfaces import fit_surfaces, moments

_MOST_RESIDUALS = 100_000


@dataclass(frozen=True)
class KrigedCoefficients:
    surfaces: list[Kriging]
    scaled: Callable[[Array], Array]  # from parameters to the surfaces' inputs
    scale: NormalScale | None = None  # of the surfaces' values, unless they are the coefficients themselves
    residuals: Array | None = None  # the shape of the noise, with unit variance; None is normal

    def decode(self, values: Array) -> ARCoefficients:
        """Convert the surfaces' values, which lie along the last axis, to AR coefficients."""
        if self.scale is None:
            return ARCoefficients(values[..., 0], values[..., 1:-1], values[..., -1])
        correlations, variance, mean = self.scale.inverse(values)
        alpha = from_partial(correlations)
        return ARCoefficients((1 - alpha.sum(axis=-1)) * mean, alpha, variance)

    def draw(self, theta: Array, generator: np.random.Generator) -> ARCoefficients:
        """Draw the AR coefficients independently at each point."""
        return self.decode(generator.normal(*moments(self.surfaces, self.scaled(theta))))

    def futures(self, theta: Array, history: Array, steps: int, generator: np.random.Generator) -> Array:
        """Simulate one continuation of `history` at each point."""
        constant, alpha, variance = self.draw(theta, generator)
        shape = (len(theta), steps)
        noise = generator.standard_normal(shape) if self.residuals is None else generator.choice(self.residuals, shape)
        return continued(history, alpha, constant[:, None] + np.sqrt(variance.clip(0))[:, None] * noise)


def fit_by_path(simulated: SimulatedPaths, template: Kriging) -> KrigedCoefficients:
    """Krige each path's Yule-Walker estimates as replications, as in section 3 of Xie et al."""
    estimates = np.array([np.hstack(yule_walker(path, simulated.order)) for path in simulated.paths])
    return KrigedCoefficients(_kriged(simulated, estimates, template), simulated.scaled)


def fit_pooled(simulated: SimulatedPaths, template: Kriging) -> KrigedCoefficients:
    """Krige one Burg fit to all the paths of each site. Their common mean removes most of the bias of a short path."""
    order = simulated.order
    own, pooled = np.empty((len(simulated.paths), order + 2)), np.empty((len(simulated.sites), order + 2))
    residuals = []
    for site in range(len(simulated.sites)):
        members = np.flatnonzero(simulated.site == site)
        joined = np.concatenate([np.append(simulated.paths[member], np.nan) for member in members])
        pooled[site] = statistics(joined[None], order)[0]
        variance, mean = pooled[site, -2:]
        for member in members:
            own[member] = statistics(simulated.paths[member][None], order, mean)[0]
        if variance > 0:
            errors = lagged(joined - mean, order) @ np.append(1, -from_partial(pooled[site, :-2]))
            residuals.append(errors[~np.isnan(errors)][-_MOST_RESIDUALS // len(simulated.sites) :] / np.sqrt(variance))
    scale = NormalScale.choose(own, simulated.contrasts(simulated.site), (0.0,))
    # The paths' own estimates show the noise, and are moved so that they average to the pooled one.
    values = scale.forward(own)
    values += (scale.forward(pooled) - group_means(simulated.site, values))[simulated.site]
    noise = np.concatenate([np.zeros(0), *residuals])
    shape = (noise - noise.mean()) / noise.std() if len(noise) and noise.std() > 0 else None
    return KrigedCoefficients(_kriged(simulated, values, template), simulated.scaled, scale, shape)


def _kriged(simulated: SimulatedPaths, values: Array, template: Kriging) -> list[Kriging]:
    """Fit a surface to each column of `values`, which has a row for each path."""
    x = simulated.scaled(simulated.sites)[simulated.site]
    return fit_surfaces(template, [{"X": x, "y": column} for column in values.T])
