"""Whether mfgp's defaults give the right answer on ordinary simulation output, or warn that they may not.

Each problem is fitted with all defaults, and with a plain Matérn 5/2 reference. The truth is the top level's mean
response. Bias is (mean prediction - mean truth) / mean |truth|, and the table averages it with its sign. Coverage is
that of the truth by 95% intervals of the mean.

A silent failure is a fit with no FitWarning whose RMSE is over three times the reference's, or whose coverage is under
60%. The RMSE ratio is ignored, there and in the median, where both errors are under 0.1% of the truth's spread (its
standard deviation). A fit that raises has no scores: it is counted in a column of its own and named on standard error.
Shares are of all the problems.
"""

import csv
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from math import inf, isfinite, isnan, nan
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.honesty_problems import NOISES, Problem, draw, noise_of

__all__ = ["Outcome", "Score", "draw", "main", "score", "summarise"]

_SEEDS = 300
_WORST_RATIO = 3
_LEAST_COVERAGE = 0.6
_NEGLIGIBLE_ERROR = 1e-3  # as a share of the truth's spread
_PLAIN = {"kernel": "matern52", "transform": "none", "likelihood": "gaussian", "limits": None, "log_inputs": None}
_FACTS = ("noise", "law", "shape", "inputs", "levels", "top_sites", "sites", "replications")


class Outcome(NamedTuple):
    """Of one fit."""

    rmse: float = nan
    coverage: float = nan
    bias: float = nan
    seconds: float = nan
    warned: str = ""  # the classes of the fit's FitWarnings
    raised: str = ""


class Score(NamedTuple):
    seed: int
    facts: dict[str, Any]  # what describes the problem
    spread: float
    default: Outcome
    reference: Outcome

    @property
    def ratio(self) -> float:
        """The default's RMSE over the reference's; NaN where either raised, or both are negligible."""
        own, plain = self.default.rmse, self.reference.rmse
        if self.default.raised or self.reference.raised or max(own, plain) < _NEGLIGIBLE_ERROR * self.spread:
            return nan
        return own / plain if plain and isfinite(own) else inf

    @property
    def silent_failure(self) -> bool:
        return not self.default.warned and (self.ratio > _WORST_RATIO or self.default.coverage < _LEAST_COVERAGE)

    def details(self) -> dict[str, Any]:
        reference = {f"reference_{name}": value for name, value in self.reference._asdict().items()}
        verdict = {"ratio": self.ratio, "silent_failure": self.silent_failure}
        return {"seed": self.seed, **self.facts, "spread": self.spread, **self.default._asdict(), **reference} | verdict


def _outcome(model: mfgp.Kriging, problem: Problem, device: str) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mfgp.FitWarning)
        try:
            seconds, _ = harness.timed(lambda: model.fit(**problem.data), device)
            warned = {one.category.__name__ for one in caught if issubclass(one.category, mfgp.FitWarning)}
            posterior = model.posterior(problem.points)
            mean, (low, high) = posterior.mean, posterior.interval(0.95)
        except Exception as error:
            return Outcome(raised=f"{type(error).__name__}: {error}")
    truth = problem.truth
    return Outcome(
        rmse=harness.rmse(mean, truth) if np.isfinite(mean).all() else inf,
        coverage=float(np.mean((low <= truth) & (truth <= high))),
        bias=float((mean.mean() - truth.mean()) / np.abs(truth).mean()),
        seconds=seconds,
        warned=" ".join(sorted(warned)),
    )


def score(seed: int, device: str = "cpu") -> Score:
    problem, default = draw(seed), mfgp.Kriging(device=device)
    plain: dict[str, Any] = {name: value for name, value in _PLAIN.items() if name in default.get_params()}
    return Score(
        seed,
        {name: getattr(problem, name) for name in _FACTS},
        float(problem.truth.std()),
        _outcome(default, problem, device),
        _outcome(mfgp.Kriging(device=device, **plain), problem, device),
    )


def _row(name: str, scores: Sequence[Score]) -> dict[str, Any]:
    def centre(average: Callable[[list[float]], float], values: list[float]) -> float:
        return average(values) if values else nan

    fitted = [one.default for one in scores if not one.default.raised]
    return {
        "noise": name,
        "problems": len(scores),
        "bias (%)": 100 * centre(fmean, [one.bias for one in fitted]),
        "coverage (%)": 100 * centre(fmean, [one.coverage for one in fitted]),
        "RMSE ratio": centre(median, [one.ratio for one in scores if not isnan(one.ratio)]),
        "warned (%)": 100 * fmean(bool(one.default.warned) for one in scores),
        "silent failures (%)": 100 * fmean(one.silent_failure for one in scores),
        "raised": len(scores) - len(fitted),
        "reference raised": sum(bool(one.reference.raised) for one in scores),
    }


def summarise(scores: Sequence[Score]) -> list[dict[str, Any]]:
    """A row for each kind of noise that is present, then one overall."""
    groups = {noise: [one for one in scores if one.facts["noise"] == noise] for noise in NOISES}
    return [_row(name, group) for name, group in (*groups.items(), ("overall", scores)) if group]


def _scores(seeds: Sequence[int], device: str, workers: int) -> Iterator[Score]:
    work = partial(score, device=device)
    if workers == 1:
        yield from map(work, seeds)
    else:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), harness.one_thread) as pool:
            yield from pool.map(work, seeds)


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, metavar="N", help=f"how many seeds, in a row (default: {_SEEDS})")
    parser.add_argument("--first", type=int, default=0, metavar="K", help="the first seed (default: 0)")
    parser.add_argument(
        "--noise",
        nargs="+",
        choices=NOISES,
        default=NOISES,
        metavar="KIND",
        help=f"of those seeds, keep only these kinds: {', '.join(NOISES)}",
    )
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (default: 1)")
    parser.add_argument("--details", type=Path, metavar="FILE", help="write a CSV row for each problem")
    known, _ = parser.parse_known_args(argv)
    parser.set_defaults(seeds=len(NOISES) if known.quick else _SEEDS)
    arguments = parser.parse_args(argv)
    if arguments.seeds < 1 or arguments.workers < 1 or arguments.first < 0:
        parser.error("--seeds and --workers must be 1 or more, and --first 0 or more")
    seeds = [
        seed for seed in range(arguments.first, arguments.first + arguments.seeds) if noise_of(seed) in arguments.noise
    ]
    if not seeds:
        parser.error(f"none of those seeds has that noise; any {len(NOISES)} in a row have every kind")

    scores: list[Score] = []
    with ExitStack() as stack:
        details = None
        if arguments.details:  # written line by line, so that a run that is stopped keeps its rows
            details = csv.writer(stack.enter_context(arguments.details.open("w", 1, encoding="utf-8", newline="")))
        for one in _scores(seeds, arguments.device, arguments.workers):
            for name, outcome in (("default", one.default), ("reference", one.reference)):
                if outcome.raised:
                    print(f"seed {one.seed}: the {name} raised {outcome.raised}", file=sys.stderr)
            if details:
                if not scores:
                    details.writerow(one.details().keys())
                details.writerow(one.details().values())
            scores.append(one)
    rows = summarise(scores)
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
