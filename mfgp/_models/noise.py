"""A likelihood at work: what it says of the runs that are given, and what a new run would be."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mfgp._base.arrays import row_error
from mfgp._base.errors import InputError
from mfgp._data.observations import Observations
from mfgp._data.sites import Sites
from mfgp._inference.devices import on_host
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.noise_surface import NoiseSurface, fit_surface
from mfgp._models.queries import Query
from mfgp._models.spec.options import KrigingOptions
from mfgp.likelihoods import ReplicatedNoiseLikelihood
from mfgp.likelihoods._base import NoiseLikelihood


@cache
@on_host()
def _default() -> NoiseLikelihood:
    return ReplicatedNoiseLikelihood([0.0], [0])


def with_noise(rows: Observations, options: KrigingOptions, levels: int | None = None) -> Observations:
    """Give the rows the noise that the likelihood says. `levels` is the number in a training set, if they are one."""
    likelihood = options.likelihood or _default()
    stored, given = likelihood.stored_noise() if levels else None, torch.from_numpy(rows.noise_var)
    for setting in options.noise_settings if levels else ():
        if len(setting.keys) != levels:
            fault = f"is for {len(setting.keys)} level(s), but the data have {levels}. Give fit its level too."
            raise InputError(f"likelihood {fault}", argument="likelihood")
    if stored is not None and len(stored.variance) == len(given):
        noise = stored
        if (clash := ~(given.isnan() | given.isclose(stored.variance, 1e-6, 0.0))).any():
            fault = "differs from the likelihood's variance"
            raise row_error("noise_var", int(clash.nonzero()[0]), fault, "Give the noise in one of the two.")
        if not (
            rows.noise_cov is None or noise.covariance is None or np.allclose(rows.noise_cov, noise.covariance, 1e-6, 0)
        ):
            raise InputError("noise_cov differs from the likelihood's. Give one of the two.", argument="noise_cov")
    elif stored is not None and given.isnan().all():
        fault = (
            f"holds the noise of {len(stored.variance)} rows, but X has {len(given)}. Give other rows their noise_var."
        )
        raise InputError(f"likelihood {fault}", argument="likelihood")
    else:
        try:
            noise = likelihood.run_noise(torch.from_numpy(np.column_stack([rows.x, rows.level])), given)
        except ValueError as error:
            raise InputError(f"noise_var does not suit the likelihood: {error}", argument="noise_var") from error
    variance, weight, cov = (None if part is None else part.detach().numpy().copy() for part in noise)
    assert variance is not None
    assert weight is not None
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError("likelihood gave a run a weight that is negative or not finite.", argument="likelihood")
    cov = cov if rows.noise_cov is None else rows.noise_cov
    return replace(rows, noise_var=variance, weight=weight if weight.any() else None, noise_cov=cov)


@dataclass(frozen=True)
class NewRunNoise:
    """The noise of one more run: a known part in y's units, and a multiple of its level's learned variance."""

    sites: Sites
    options: KrigingOptions
    keeps_to_limits: bool  # whether the runs, and not only their means, stay inside the model's limits
    # Keyed by whether the variances come from replications. One that the fit did not need is made on first use.
    made: dict[bool, NoiseSurface | None] = field(default_factory=dict)

    def on(self, device: torch.device) -> "NewRunNoise":
        made = {key: one and replace(one, log_variance=one.log_variance.on(device)) for key, one in self.made.items()}
        return replace(self, options=replace(self.options, device=device), made=made)

    def surface(self, from_runs: bool) -> NoiseSurface | None:
        if from_runs not in self.made:
            self.made[from_runs] = fit_surface(self.sites, from_runs, self.options)
        return self.made[from_runs]

    @property
    def surfaces(self) -> list[NoiseSurface]:
        return list(filter(None, map(self.surface, (True, False))))

    def known_variance(self, chunk: Query) -> Tensor:
        """What the surfaces give, under Gaussian noise."""
        return sum((one.variance(chunk) for one in self.surfaces), chunk.x.new_zeros(len(chunk)))

    def learned_weight(self, chunk: Query) -> Tensor:
        """A level whose runs have since been replicated has no more use for its learned variance."""
        learns = chunk.x.new_tensor(np.bincount(self.sites.level, self.sites.weight) > 0)[chunk.level]
        return learns * (self.options.likelihood or _default()).learned_weight(
            torch.column_stack([chunk.x, chunk.level])
        )

    @cached_property
    def family_levels(self) -> NDArray[np.bool_]:
        """The levels whose runs are of the model's family. At the others, every variance was given."""
        unknown = np.zeros(len(self.sites)) if self.sites.dispersion is None else ~np.isnan(self.sites.dispersion)
        return np.bincount(self.sites.level, unknown) > 0

    def variance(self, chunk: Query, mixture: Mixture, means: Sequence[Tensor]) -> Tensor:
        """The whole variance of a run in y's units, given each candidate's mean."""
        family, total = mixture.candidates[0].family, chunk.x.new_zeros(len(chunk))
        given, measured = (one.variance(chunk) if one else total for one in map(self.surface, (False, True)))
        share = self.learned_weight(chunk) * (family.run_over_learned if family else 1.0)
        if family:
            measured = measured.maximum(chunk.x.new_tensor(family.least_dispersion * self.family_levels)[chunk.level])
        for weight, part, mean in zip(mixture.weights, mixture.components, means, strict=True):
            learned = part.learned(chunk.level, mean)
            total = total + weight * (share * learned + measured * (family.unit_variance(mean) if family else 1.0))
        return total + given
