"""Test a level's runs against the likelihood's distribution, and learn another where they contradict it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._models.assumed_runs import RunDistribution
from mfgp._models.runs.learned import LearnedRuns, MixtureRuns

FEWEST_RUNS, MOST_RUNS = 100, 4_000
MOST_LEVERAGE = 0.2  # the mean's variance over a run's. Beyond it, a run has pulled the fit too far towards itself.
_PROBABILITIES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
_SIGNIFICANCE = 0.002  # for all those together
_LEAST_GAP, _LEAST_TAIL_RATIO = 0.03, 1.5  # a smaller miss is of no consequence, however significant


class Miss(NamedTuple):
    """A quantile that does not have its share of the runs below it."""

    probability: float
    share: float

    def __str__(self) -> str:
        return f"{self.share:.1%} of them lie below its {self.probability:.0%} quantile"


def worst_miss(runs: RunDistribution | MixtureRuns, y: Array) -> Miss | None:
    """Test the shares of the runs below several quantiles. A tie with a quantile is broken at random."""
    just_below = y - np.maximum(1e-9 * np.abs(y), 1e-300)
    ranks = np.random.default_rng(0).uniform(runs.cdf(just_below) - 1e-12, runs.cdf(y))
    below = (ranks[:, None] < _PROBABILITIES).sum(axis=0)
    chances = np.minimum(
        stats.binom.cdf(below, len(y), _PROBABILITIES), stats.binom.sf(below - 1, len(y), _PROBABILITIES)
    )
    shares = below / len(y)
    tails, wanted = (np.where(_PROBABILITIES < 0.5, one, 1 - one) for one in (shares, _PROBABILITIES))
    in_a_tail = np.maximum(tails, wanted) > _LEAST_TAIL_RATIO * np.minimum(tails, wanted)
    chances = np.where(in_a_tail | (np.abs(tails - wanted) > _LEAST_GAP), 2 * len(chances) * chances, 1.0)
    worst = int(chances.argmin())
    return Miss(float(_PROBABILITIES[worst]), float(shares[worst])) if chances[worst] < _SIGNIFICANCE else None


@dataclass(frozen=True)
class RunShape:
    """What a level's runs say of their distribution."""

    count: int = 0  # of the runs that were tested; 0 if too few could be
    assumed_miss: Miss | None = None
    learned: LearnedRuns | None = None
    miss: Miss | None = None  # of the distribution that is used

    def in_words(self, assumed: str) -> str:
        """Report the test. `assumed` names the likelihood's distribution."""
        runs = f"{self.count:,} single runs"
        if not self.count:
            return ""
        if self.assumed_miss is None:
            return f"{runs} agree with the {assumed} distribution that is given for one run."
        opening = f"{runs} contradict a {assumed} distribution: {self.assumed_miss}."
        if self.learned is None:
            return f"{opening} Do not trust the quantiles and chances of one run. likelihood='auto' learns them."
        if self.miss is None:
            return f"{opening} So the distribution of one run was learned from them, and they agree with that."
        return f"{opening} So it was learned, but still {self.miss}. Take one run's quantiles and chances as rough."
