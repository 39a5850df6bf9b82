"""A model's outputs at weighted draws of its uncertain inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import ndtr
from scipy.stats import qmc

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._base.words import listed
from mfgp._data.distributions import DistributionReader, Distributions
from mfgp._data.names import by_name
from mfgp.diagnostics._event import Ends, Event, chance_between
from mfgp.diagnostics._rare import proposal_for
from mfgp.diagnostics._response import Response

_LEAST_SCALE = 1e-300


def reader_for(response: Response, argument: str) -> DistributionReader:
    return DistributionReader(argument, response.schema.input_labels, response.categories, sites=response.sites.x)


def read_inputs(response: Response, distributions: Any, at: Any = None) -> Distributions:
    """Read the distributions of all the inputs that vary in a model."""
    others = by_name({} if at is None else at)
    if others is None:
        raise InputError("at must be a dict of the other inputs, by name.", argument="at")
    given = reader_for(response, "at").read(others, reader_for(response, "distributions").read(distributions))
    if missing := [
        repr(response.schema.input_labels[place]) for place in response.varying if place not in given.places
    ]:
        raise InputError(
            f"distributions lacks {listed(missing)}. Give every input a distribution or a value.",
            argument="distributions",
        )
    return given


class Draws(NamedTuple):
    """Points whose weights, summed over an event, estimate its chance."""

    x: Array
    weights: Array
    unit: Indices  # points that share a row of a table of draws are not independent, and share a unit


class Outcomes:
    """What a model says of one output at some points. With `noisy`, that is of one run."""

    @torch.no_grad()
    def __init__(self, response: Response, x: Array, level: int, noisy: bool) -> None:
        self._response, self._x, self._level, self.noisy = response, x, level, noisy
        query, view = response.query(x, level), response.view
        of_mean = view.posterior(query)
        self._whole = view.posterior(query, True) if noisy else of_mean
        self.mean: Array = of_mean.mean
        self._trend_sd, self._own_sd = np.sqrt(response.interpolation_variance(query, self.mean, level)), of_mean.std
        self.error_sd: Array = np.hypot(self._own_sd, self._trend_sd)
        self.noise_sd: Array = np.sqrt((self._whole.variance - of_mean.variance).clip(min=0.0))
        self.runs = int(response.sites.runs[response.sites.level == level].sum())

    @cached_property
    def sd(self) -> Array:
        return np.hypot(self.error_sd, self.noise_sd)

    @torch.no_grad()
    def chance(self, ends: Ends) -> Array:
        """Give each point's chance of lying strictly between the ends."""
        if self._response.view.joint and not self._response.trend_interpolated:
            return np.asarray(self._whole.probability(*ends))
        return chance_between(self.mean, self.sd, ends)

    @torch.no_grad()
    def each_alone(self, generator: np.random.Generator) -> Array:
        """Draw once at each point, independently of the others."""
        whole = self._whole
        values = whole._each_alone(generator) if self._response.view.joint else generator.normal(whole.mean, whole.std)
        return np.asarray(generator.normal(values, self._trend_sd))

    @torch.no_grad()
    def paths(self, rows: Indices, count: int, generator: np.random.Generator) -> Array:
        """Draw (count, rows) values of the mean response, jointly."""
        errors, response = generator.standard_normal((count, 1)) * self._trend_sd[rows], self._response
        if not response.view.joint:  # errors that all move together give the widest interval
            return np.asarray(self.mean[rows] + errors + generator.standard_normal((count, 1)) * self._own_sd[rows])
        posterior = response.view.posterior(response.query(self._x[rows], self._level))
        return np.asarray(posterior.sample(count, generator) + errors)


@dataclass(frozen=True)
class Propagation:
    """Some outputs of a model at one level, and the distributions of its inputs."""

    responses: Sequence[Response]
    inputs: Distributions
    level: int
    noisy: bool = False

    def outcomes(self, x: Array) -> list[Outcomes]:
        return [Outcomes(response, x, self.level, self.noisy) for response in self.responses]

    def _draws(self, cube: Array, weights: Array) -> Draws:
        x = self.inputs.fill(np.tile(self.responses[0].low, (len(cube), 1)), cube)
        unit = self.inputs.row_at(cube[:, min(self.inputs.draws)]) if self.inputs.draws else np.arange(len(x))
        return Draws(x, weights, unit)

    def plain_draws(self, count: int, seed: int) -> Draws:
        cube = qmc.Sobol(self.responses[0].schema.inputs, seed=seed).random_base2((count - 1).bit_length())[:count]
        return self._draws(cube, np.full(count, 1 / count))

    def _from_normal(self, points: Array, weights: Array) -> Draws:
        """Map normal variables to the inputs. Each stands for a marginal that varies, or for the table of draws."""
        cube = np.full((len(points), self.responses[0].schema.inputs), 0.5)
        cube[:, self.inputs.random_places] = ndtr(points)
        return self._draws(cube, weights)

    def draws_near(
        self,
        event: Event,
        sizes: tuple[int, int],
        generator: np.random.Generator,
        *,
        chance: float | None = None,
        caution: float = 1.0,
    ) -> Draws:
        """Draw where an event is likely, however rare it is.

        `sizes` are the draws in each round of adaptation, and the draws to give. With `chance`, the event's end is
        moved to where it has that chance. The outputs' errors are taken as `caution` times their size.
        """
        count, scales = len(self.inputs.random_places), list[float]()

        def margin(points: Array) -> Array:  # each output's error is one more normal variable
            outcomes = self.outcomes(self._from_normal(points[:, :count], points[:, 0]).x)
            values = [
                one.mean + caution * one.sd * error for one, error in zip(outcomes, points.T[count:], strict=True)
            ]
            scales[:] = scales or [max(float(np.std(one)), _LEAST_SCALE) for one in values]
            with np.errstate(over="ignore"):
                return event.margin(values, scales).clip(-1e300, 1e300)

        if not count:
            return self.plain_draws(2, 0)
        proposal = proposal_for(margin, count + len(self.responses), sizes[0], generator, chance)
        return self._from_normal(*proposal.of_first(count).draw(sizes[1], generator)[:2])


def doubt_of_limit(event: Event, outcomes: Sequence[Outcomes], caution: float) -> Array:
    """Measure how much the model's error at each point, `caution` times as large, could change the event's chance."""
    means, total = [one.mean for one in outcomes], np.zeros(len(outcomes[0].mean))
    sds = [np.hypot(caution * one.error_sd, one.noise_sd).clip(min=1e-150) for one in outcomes]
    chances = [chance_between(*parts) for parts in zip(means, sds, event.ends.values(), strict=True)]
    for place, (one, ends) in enumerate(zip(outcomes, event.ends.values(), strict=True)):
        # The chance that an output is on the other side of an end counts as far as the other outputs let it decide.
        met, unmet = ([*chances[:place], np.full(len(total), value), *chances[place + 1 :]] for value in (1.0, 0.0))
        wrong_side = sum(ndtr(-np.abs(one.mean - end) / sds[place]) for end in ends)
        total += (event.combined(met) - event.combined(unmet)) * wrong_side * caution * one.error_sd / sds[place]
    return total


def evenly_by(importance: Array, order: Indices, count: int, generator: np.random.Generator) -> tuple[Indices, Array]:
    """Resample rows in proportion to their importance, evenly along `order`. Returns them and their shares."""
    positions = (np.arange(count) + generator.random()) / count
    picks = np.searchsorted(np.cumsum(importance[order]) / importance.sum(), positions).clip(max=len(order) - 1)
    rows, counts = np.unique(order[picks], return_counts=True)
    return rows, counts / count
