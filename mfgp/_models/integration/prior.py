"""The prior of an integrated model, as a map from standard normal variables to its hyperparameters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._models.integration.scenarios import OTHER_SOURCE, SAME, UNRELATED, Scenario, Size
from mfgp._models.mixture.draws import Draws
from mfgp.kernels._relation_terms import TERMS, Hyperparameters

_PARTS = (*TERMS, "large offset", "large factor")
_FARTHEST_DATUM = 30.0  # a larger offset would drown the other terms in rounding error
_ABSENT = Size(0.0, 1.0)
# Medians, each with the sd of its log. That of a lengthscale is times the root of the number of inputs.
_LENGTHSCALE, _SHARED_SD, _OWN_SD = 0.8, 0.6, 0.6
_CURVE_LENGTHSCALE, _CURVE_SD = 2.0, 0.6  # in standard deviations of the source
_NOISE, _NOISE_SD = 0.05, 1.2
_ORDER, _ORDER_SD = 0.8, 0.6
_GAUSSIAN_CHANCE, _CURVE_VARIES_CHANCE = 0.6, 0.4
_NOISE_CHANCES, _LEAST_NOISE_BELOW = (0.2, 0.8), 0.004  # where the parents look exact, and where they are noisy


class Scales(NamedTuple):
    """What the prior takes from the data. Sizes are in the top level's standardised units, and S is at least 1."""

    constant: Tensor  # (S,): with `spread`, turns a standardised source into the same quantity as the top level
    spread: Tensor
    offset: Tensor  # (S,): the mean gap between the two, over `spread`
    own_unit: float
    term_sizes: dict[str, Tensor]  # (S,), by term of a source: its root mean square over the design at a variance of 1
    relevance: Tensor  # (d,): how much each input matters to the parents, with a mean of 1
    noise_below: float  # the parents' noise, over their spread
    learns_noise: bool
    noise_freedom: int  # the degrees of freedom of the variances that come from replications
    sources: int
    parents: int


class _Choices(NamedTuple):
    """The normal variables of which there is one for each particle."""

    scenario: Tensor
    lead: Tensor
    unit: Tensor
    shift: Tensor
    lengthscale: Tensor
    gaussian: Tensor
    curve_lengthscale: Tensor
    curve_varies: Tensor
    noisy: Tensor
    noise: Tensor
    noise_factor: Tensor
    order: Tensor
    roughness: Tensor


class Particles(NamedTuple):
    draws: Draws  # with no loadings yet
    scenario: Tensor  # (P,)
    lead: Tensor  # (P, S): 1 at the source that the top level follows, if it follows any


def _happens(normal: Tensor, chance: Tensor | float) -> Tensor:
    return torch.special.ndtr(normal) < chance


class Prior:
    def __init__(self, scenarios: Sequence[Scenario], scales: Scales) -> None:
        self.scenarios, self._scales, table = scenarios, scales, scales.spread.new_tensor
        self._ends = table([one.chance for one in scenarios]).cumsum(0)[:-1]
        self._sizes = table([[one.terms.get(name, _ABSENT) for name in _PARTS] for one in scenarios])
        relations = table([[one.relation == SAME, one.relation != UNRELATED] for one in scenarios])
        self._traits = torch.cat([relations, table([[one.own_unit, one.unit_sd, *one.shift] for one in scenarios])], 1)
        others = len(scales.spread) * (scales.sources > 1)
        self._widths = [len(_Choices._fields), len(_PARTS), len(_PARTS), len(scales.relevance), others, others]
        self.dimensions = sum(self._widths)

    def __call__(self, normal: Tensor) -> Particles:
        """Map (P, dimensions) standard normal variables to draws from the prior."""
        singles, switches, sizes, lengthscales, other_switches, other_sizes = normal.split(self._widths, 1)
        chosen, scales, count = _Choices(*singles.T), self._scales, len(self._scales.spread)
        scenario = (torch.special.ndtr(chosen.scenario)[:, None] > self._ends).sum(1)
        same, related, own_unit, unit_sd, down, up = self._traits[scenario].T
        place = (torch.special.ndtr(chosen.lead) * count).long().clamp_max(count - 1)
        lead = (place[:, None] == torch.arange(count, device=normal.device)).to(normal.dtype)
        unit = torch.where(own_unit > 0, scales.own_unit, scales.spread[place]) * (unit_sd * chosen.unit).exp()

        shift = torch.where(chosen.shift < 0, down, up) * chosen.shift
        parts = dict(
            zip(_PARTS, _variances(self._sizes[scenario].unbind(2), switches, sizes, shift, unit).T, strict=True)
        )
        # A source with another datum is no surprise, however far off. Nor do two close values prove other units.
        reach = torch.where(
            own_unit > 0, scales.spread[place].clamp(1, _FARTHEST_DATUM) ** 2, 1 + scales.offset[place] ** 2
        )
        parts["offset"] = parts["offset"] + parts["large offset"] * reach
        parts["factor"] = parts["factor"] + parts["large factor"]
        variances = {name: parts[name][:, None] for name in TERMS}
        for name, size in scales.term_sizes.items():
            variances[name] = (variances[name] * lead * torch.where(size > 0, size**-2, 0.0))[:, : scales.sources]
        if scales.sources > 1:
            others = _variances(OTHER_SOURCE, other_switches, other_sizes, shift, unit)
            variances["factor"] = variances["factor"] + related[:, None] * (1 - lead) * others

        draws = Draws(
            self._kernel(variances, chosen, lengthscales, lead),
            same * scales.constant[place],
            (same[:, None] * lead * scales.spread)[:, : scales.sources],
            0 * lead[:, : scales.parents],
            *self._noise(chosen, unit),
        )
        return Particles(draws, scenario, (related[:, None] * lead)[:, : scales.sources])

    def _kernel(self, variances: dict[str, Tensor], chosen: _Choices, own: Tensor, lead: Tensor) -> Hyperparameters:
        relevance = self._scales.relevance
        shifts = _SHARED_SD * chosen.lengthscale[:, None] + _OWN_SD * own
        precision = relevance / (_LENGTHSCALE**2 * len(relevance)) * (-2 * shifts).exp()
        along_source = lead * (_CURVE_LENGTHSCALE * (_CURVE_SD * chosen.curve_lengthscale[:, None]).exp()) ** -2
        along_inputs = precision / 4 * _happens(chosen.curve_varies, _CURVE_VARIES_CHANCE)[:, None]
        return Hyperparameters(
            variances,
            precision,
            torch.cat([along_source[:, : self._scales.sources], along_inputs], 1),
            _happens(chosen.gaussian, _GAUSSIAN_CHANCE),
            _ORDER * (_ORDER_SD * chosen.order[:, None]).exp(),
            torch.special.ndtr(chosen.roughness[:, None]),
        )

    def _noise(self, chosen: _Choices, unit: Tensor) -> tuple[Tensor, Tensor]:
        """Draw the learned variance, and the factor on the variances that come from replications."""
        scales = self._scales
        like_below = scales.noise_below > _LEAST_NOISE_BELOW
        median = math.sqrt(_NOISE * scales.noise_below) if like_below else _NOISE
        present = _happens(chosen.noisy, _NOISE_CHANCES[like_below] * scales.learns_noise)
        factor_sd = math.sqrt(2 / scales.noise_freedom) if scales.noise_freedom else 0.0
        sd = present * unit * median * (_NOISE_SD * chosen.noise).exp()
        return sd.square(), (factor_sd * chosen.noise_factor).exp()


def _variances(size: Sequence[Tensor | float], switches: Tensor, own: Tensor, shift: Tensor, unit: Tensor) -> Tensor:
    """Draw the (P, k) variances of terms, given the fields of their `Size`."""
    chance, median, follows, sd = size
    return _happens(switches, chance) * (unit[:, None] * median * (follows * shift[:, None] + sd * own).exp()) ** 2
