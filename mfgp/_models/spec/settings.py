"""What a user's kernel or likelihood says of its hyperparameters: where they start, and what holds them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior
from mfgp._models.spec.hyperparameters import is_logged, to_theta, unit_of
from mfgp.kernels._terms import Key


class Setting(NamedTuple):
    """One parameter of a GPyTorch module, in the units of `hyperparameters_`, but lengthscales in the unit cube."""

    keys: tuple[Key, ...]
    table: Array  # (3, keys): the value, the lowest allowed and the highest, which all meet if it is frozen
    prior: Any

    @classmethod
    def of(cls, module: Any, name: str, keys: Sequence[Key]) -> "Setting":
        value, constraint = getattr(module, name).detach(), getattr(module, f"raw_{name}_constraint", None)
        ends = (-np.inf, np.inf) if constraint is None else (constraint.lower_bound, constraint.upper_bound)
        ends = ends if getattr(module, f"raw_{name}").requires_grad else (value, value)
        table = np.array([(0 * value + part).ravel().tolist() for part in (value, *ends)])
        return cls(tuple(keys), table, getattr(module, f"{name}_prior", None))

    @property
    def binds(self) -> bool:
        """Whether it does more than give a start."""
        return self.prior is not None or not np.isin(self.table[1:], (-np.inf, 0, np.inf)).all() or 0 in self.table[2]


def apply_settings(
    settings: Sequence[Setting], prior: Prior, architecture: Architecture, scaling: Scaling
) -> tuple[Prior, Array]:
    """Return the prior with the settings' bounds and densities, and their start, which is its centre elsewhere."""
    start, lower, upper = np.array([prior.centre, prior.lower, prior.upper])
    densities = list(prior.densities)
    for setting in settings:
        entries = [entry for entry, key in enumerate(setting.keys) if key in architecture.keys]
        if not entries:
            continue
        keys = [setting.keys[entry] for entry in entries]
        places = [architecture.keys.index(key) for key in keys]
        units = np.array([1.0 if key.kind == "lengthscale" else unit_of(key, scaling) for key in keys])
        start[places], low, high = to_theta(keys[0], setting.table[:, entries] / units)
        # The user's range wins where ours lies outside it.
        lower[places], upper[places] = lower[places].clip(low, high), upper[places].clip(low, high)
        if setting.prior is not None:
            densities.append(partial(_log_density, setting, entries, places, units))
    return prior._replace(lower=lower, upper=upper, densities=tuple(densities)), start


def _log_density(setting: Setting, entries: list[int], places: list[int], units: Array, theta: Tensor) -> Tensor:
    values, own = theta.new_tensor(setting.table[0]).repeat(len(theta), 1), theta[:, places]
    values[:, entries] = (own.exp() if is_logged(setting.keys[0]) else own) * theta.new_tensor(units)
    density: Tensor = setting.prior.log_prob(values.cpu()).reshape(len(theta), -1).sum(1)
    return density.to(theta.device)
