"""Sample a feasible set that is too thin to hit at random, such as shares that sum to 1.

A constraint says only yes or no. So likely points are tried first, and random walks spread out from those that hold.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array

_GUESSES = 2**13  # the number of points tried for each kind of guess
_ROUND_STEPS = (1.0, 0.5, 0.1, 0.05, 0.01)
_MOST_DIRECTIONS, _PROBES = 2048, 16  # the directions of each kind, and the feasibility tests of each direction
_WALKERS, _MOST_VISITS = 512, 8
_BURN_IN, _SHRINKS = 16, 8  # the burn-in steps for each input, and the shrinkages of a slice in each step


@dataclass(frozen=True)
class ThinSet:
    low: Array
    high: Array
    integer: NDArray[np.bool_]
    log: NDArray[np.bool_]
    allows: Callable[[Array], NDArray[np.bool_]]
    generator: np.random.Generator

    def sample(self, size: int, known: Array) -> Array:
        """Draw about `size` feasible points, with repeats, or none if none is found.

        `known` are any found at random.
        """
        seeds = np.unique(np.vstack([known, self._guesses()]), axis=0)
        if not len(seeds) or not len(directions := self._directions(seeds)):
            return seeds
        x = np.resize(self.generator.permutation(seeds), (max(_WALKERS, size // _MOST_VISITS), len(self.low)))
        visits = []
        for turn in range(_BURN_IN + 1 + size // len(x)):
            for _ in self.low:
                self._step(x, self.generator.choice(directions, len(x)))
            if turn >= _BURN_IN:
                visits.append(x.copy())
        return np.vstack([*visits, seeds])

    def _guesses(self) -> Array:
        """Try points near the corners, the centre and 0, and with sorted inputs, also rounded.

        Returns the feasible ones.
        """
        random, width = self.generator.random, self.high - self.low
        shape = (_GUESSES, len(width))
        corners = np.where(random(shape) < 0.5, self.low, self.high)
        ordered = self.low + np.sort(random(shape)) * width
        kinds = [ordered, self.low + self.high - ordered]
        for anchor in (self.low, self.high, self.low + width / 2, np.clip(0, self.low, self.high), corners):
            # Some of the inputs move, by a share of the way.
            moves = random(shape) < len(width) ** -random((_GUESSES, 1))
            reach = np.minimum(2 * (100.0 * len(width)) ** -random((_GUESSES, 1)), 1)
            kinds.append(anchor + moves * reach * (self.low + random(shape) * width - anchor))
        decade = 10 ** np.ceil(np.log10(np.where(width > 0, width, 1.0)))
        found = []
        for x in kinds:
            step = self.generator.choice(_ROUND_STEPS, (_GUESSES, 1)) * decade
            for guess in (x, (x / step).round() / (1 / step)):
                points = np.where(self.integer, guess.round(), guess).clip(self.low, self.high) + 0.0
                found.append(points[self.allows(points)])
        return np.vstack(found)

    def _directions(self, seeds: Array) -> Array:
        """Find directions that keep any linear equality: along an input, between two inputs, or between seeds."""
        choice, width = self.generator.choice, self.high - self.low
        axes = np.eye(len(width))
        simple = np.vstack([axes, choice(axes, _MOST_DIRECTIONS) - choice(axes, _MOST_DIRECTIONS)])
        simple = np.unique(simple[simple.any(axis=1) & ~simple[:, width == 0].any(axis=1)], axis=0)
        # A probe is long enough to leave the tolerance that an equality is written with.
        probes = (
            simple
            * np.maximum(0.003 * np.where(simple != 0, width, np.inf).min(axis=1), self._is_whole(simple))[:, None]
        )
        useful = np.zeros(len(simple), dtype=bool)
        for sign in np.resize([1, -1], _PROBES):
            useful |= self.allows(choice(seeds, len(simple)) + sign * probes)
        simple = simple[useful]
        between = choice(seeds, _MOST_DIRECTIONS) - choice(seeds, _MOST_DIRECTIONS)
        between = between[(np.abs(between) > 1e-6 * width).any(axis=1)]
        return np.vstack([np.resize(simple, (_MOST_DIRECTIONS, len(width))) if len(simple) else simple, between])

    def _is_whole(self, directions: Array) -> NDArray[np.bool_]:
        return np.asarray(directions[:, self.integer].any(axis=1))

    def _step(self, x: Array, directions: Array) -> None:
        """Take one step of slice sampling along each row's direction, in place.

        The target is uniform on each input's scale.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = (np.array([self.low, self.high])[:, None] - x) / np.where(directions == 0, np.nan, directions)
        whole = self._is_whole(directions)
        back, ahead = np.nanmax(ends.min(0), axis=1) - whole / 2, np.nanmin(ends.max(0), axis=1) + whole / 2
        ceiling = np.log(x[:, self.log]).sum(axis=1) + self.generator.exponential(size=len(x))
        rows = np.arange(len(x))
        for _ in range(_SHRINKS):
            along = self.generator.uniform(back[rows], ahead[rows])
            tried = x[rows] + np.where(whole[rows], along.round(), along)[:, None] * directions[rows]
            good = self.allows(tried)
            good[good] = np.log(tried[good][:, self.log]).sum(axis=1) <= ceiling[rows[good]]
            x[rows[good]] = tried[good]
            back[rows], ahead[rows] = np.where(along < 0, along, back[rows]), np.where(along < 0, ahead[rows], along)
            if not len(rows := rows[~good]):
                return
