"""The posterior of one new run, with the learned distribution at each level that has one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import seed_of
from mfgp._models.assumed_runs import RunDistribution
from mfgp._models.posterior import Posterior
from mfgp._models.queries import Query, like_input
from mfgp._models.runs.learned import Centre, LearnedRuns, MixtureRuns, Predicted
from mfgp._models.runs.model import RunModel

_PLAUSIBLE_DRAWS, _MOST_AT_ONCE = 200, 2**16
_SCORES = np.linspace(-3, 3, 7)


class _Learned(NamedTuple):
    """The points of one level whose distribution is learned."""

    rows: Indices
    runs: LearnedRuns
    at: Predicted
    centre: Centre

    @property
    def distribution(self) -> MixtureRuns:
        return self.runs.distribution(self.at, self.centre)


class RunPosterior(Posterior):
    """The mean, the variance and the covariance are the kriging model's in any case."""

    def __init__(self, model: RunModel, query: Query, device: torch.device | None, progress: bool) -> None:
        super().__init__(model.mixture, query, model.noise, device, progress)
        self._model, self._levels = model, query.level.cpu().numpy()

    @cached_property
    def _predicted(self) -> Predicted:
        return self._model.predicted(self._query)

    @cached_property
    def _learned(self) -> list[_Learned]:
        found = []
        for level in np.unique(self._levels).tolist():
            if runs := self._model.shape(level).learned:
                rows = np.flatnonzero(self._levels == level)
                at = Predicted(*(part[rows] for part in self._predicted))
                found.append(_Learned(rows, runs, at, runs.centre(at)))
        return found

    def _merged(self, assumed: Callable[[], Tensor], learned: Callable[[_Learned], Array]) -> Tensor:
        """Answer each point from the distribution that its level has."""
        if not self._learned:
            return assumed()
        all_learned = sum(len(part.rows) for part in self._learned) == len(self._levels)
        out = np.empty(len(self._levels)) if all_learned else like_input(assumed(), None)
        for part in self._learned:
            out[part.rows] = learned(part)
        return self._mean.new_tensor(out)

    def _quantile(self, p: float) -> Tensor:
        assumed = super()._quantile
        return self._merged(lambda: assumed(p), lambda part: part.distribution.quantile(p).clip(*self._limits))

    def _cdf(self, values: Array) -> Tensor:
        assumed = super()._cdf
        chances = self._merged(lambda: assumed(values), lambda part: part.distribution.cdf(values[part.rows]))
        return self._within_limits(values, chances)

    def _each_alone(self, generator: np.random.Generator) -> Array:
        assumed = super()._each_alone
        draws = self._merged(
            lambda: self._mean.new_tensor(assumed(generator)),
            lambda part: part.distribution.draw(generator).clip(*self._limits),
        )
        return np.asarray(like_input(draws, None))

    def sample(self, n: int = 1, random_state: Any = None) -> Any:
        if not self._learned:
            return super().sample(n, random_state)
        generator = np.random.default_rng(seed_of(random_state))
        draws = torch.as_tensor(super().sample(n, generator)).detach().cpu().numpy().copy()
        paths = self._of_mean.sample(n, generator)
        for rows, runs, at, centre in self._learned:
            # The centre's errors are correlated as the mean's are.
            shifts = (paths[:, rows] - at.mean) * np.sqrt(centre.variance / at.mean_variance.clip(min=1e-300))
            about_centre = runs.about(at, centre)
            draws[:, rows] = np.clip([about_centre.draw(generator, shift) for shift in shifts], *self._limits)
        return like_input(self._mean.new_tensor(draws), self._device)

    def _plausible(self, question: Callable[[Any, Indices], Array]) -> Array:
        """Put a question to (draws, m) distributions that could be the true one.

        It is given some of them, and the point that each is for.
        """
        generator, size = np.random.default_rng(0), len(self._levels)
        scores = ndtri(np.arange(0.5, _PLAUSIBLE_DRAWS) / _PLAUSIBLE_DRAWS)
        pairs, answers = np.column_stack([scores, generator.permutation(scores)]), []
        for some in np.array_split(pairs, min(len(pairs), 1 + len(pairs) * size // _MOST_AT_ONCE)):
            answers.append(question(self._plausible_assumed(*some.T), np.arange(size)))
            for rows, runs, at, centre in self._learned:
                drawn = runs.plausible(at, centre, some[:, 0], generator)
                answers[-1][:, rows] = question(drawn, np.tile(rows, len(some))).reshape(len(some), -1)
        return np.vstack(answers)

    @cached_property
    def _of_mean(self) -> Posterior:
        with torch.no_grad():
            return Posterior(self._mixture, self._query, None, None, False)

    @cached_property
    def _uncertainties(self) -> tuple[Any, Array]:
        """The mean as a function of its normal score, and the sd of the log of a run's variance."""
        means = [self._of_mean.quantile(float(ndtr(score))) for score in _SCORES]
        return make_interp_spline(_SCORES, means, 1), self._model.log_variance_sd(self._query)

    def _plausible_assumed(self, mean_scores: Array, variance_scores: Array) -> RunDistribution:
        at, family, (mean_at, spread) = self._predicted, self._family, self._uncertainties
        mean, variance = (
            mean_at(mean_scores),
            at.run_variance * np.exp(spread * (variance_scores[:, None] - spread / 2)),
        )
        if family:
            variance = variance * family.unit_variance(mean) / np.maximum(family.unit_variance(at.mean), 1e-300)
        return self._model.assumed(mean, variance, self._levels)

    def _plausible_quantiles(self, p: float) -> Array:
        return self._plausible(lambda runs, _: runs.quantile(p).clip(*self._limits))

    def _plausible_cdfs(self, values: Array) -> Array:
        chances = self._plausible(lambda runs, rows: runs.cdf(values[rows].clip(-1e150, 1e150)))
        return np.asarray(like_input(self._within_limits(values, self._mean.new_tensor(chances)), None))
