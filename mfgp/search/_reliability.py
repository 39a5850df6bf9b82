"""Estimate a simulator's chance of failure from few runs."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from mfgp._base.errors import ExtrapolationWarning, FitWarning, InputError
from mfgp._base.words import counted
from mfgp._data.distributions import DistributionReader
from mfgp._data.names import by_name
from mfgp._estimators.kriging import Kriging
from mfgp._runner.loop import check_loop
from mfgp.diagnostics._chance import Chance
from mfgp.diagnostics._event import Event
from mfgp.diagnostics._risk import propagate
from mfgp.search._conditions import bounds_for
from mfgp.search._goal import UNNAMED, Goal
from mfgp.search._limit_state import LimitStateMethod, Tails
from mfgp.search._problem import Problem
from mfgp.search._results import History
from mfgp.search._spaces import Box
from mfgp.search._study import Study

_REACH = 7.0  # in normal scores: no run lies further out
_DRAWS, _JOINT_DRAWS = 2**16, 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Reliability:
    """A chance of failure, with the runs and the model behind it. Printing it gives a summary.

    Attributes:
        probability: The chance, as a number that also has an `interval`.
        model: The kriging model of the successful runs. It is accurate near the limit, and may be rough elsewhere.
        history: The runs.
        converged: Whether the study stopped because the chance was known to the tolerance, and not for its budget.
        text: The answer in words.
    """

    probability: Chance
    model: Kriging
    history: History
    converged: bool
    text: str

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Reliability(probability={self.probability:.3g}, runs={len(self.history)})"

    @property
    def index(self) -> float:
        """The reliability index: how many standard deviations out a normal tail has this chance."""
        return float(-ndtri(self.probability))

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """Give the range that the true chance lies in, from the model's uncertainty and the sampling error.

        Args:
            probability: What the interval should hold.

        Returns:
            The lower and the upper end.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        return self.probability.interval(probability)


def reliability(
    simulate: Callable[..., Any],
    distributions: Any,
    *,
    budget: float,
    above: Any = None,
    below: Any = None,
    either: bool = False,
    cost: Mapping[Any, float] | Sequence[float] | None = None,
    tolerance: float = 0.03,
    include_noise: bool = False,
    trend: Any = None,
    model: Kriging | None = None,
    history: str | os.PathLike[str] | History | None = None,
    name: str | None = None,
    random_state: Any = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    catch: Any = (),
    progress: bool = False,
) -> Reliability:
    """Estimate the chance that a simulator's output passes a limit when its inputs are uncertain, down to 1e-9.

    Runs are made in batches, near the limit where the inputs are likely, and at the levels that are worth their cost.
    Any exception that stops the study carries the finished runs, as `finished_runs`.

    Args:
        simulate: A `Program`, or a function that makes one run. It takes a dict by name if `distributions` is one, and
            otherwise a (d,) array. It returns a number or, if the limits are dicts, a dict of outputs. None or NaN is
            a run with no result. With `cost`, it is `simulate(x, level)`. If it has a parameter `seed`, each run gets
            its own.
        distributions: Those of the inputs, in the forms that `propagate` takes.
        budget: The most runs or, with `cost`, their total cost.
        above: The output fails strictly above this number. Or a dict by output, for all of them to fail at once.
        below: The same, for failure below a number.
        either: With dicts, one failing output is enough.
        cost: The cost of a run at each level, such as `{"coarse": 1, "fine": 20}`, or a rising list for levels 0, 1 and
            so on. The chance is that of the most expensive level.
        tolerance: Stop once the chance is known to about this share of itself. 0 spends the whole budget.
        include_noise: For a noisy simulator, give the chance that one run fails, and not that the mean response does.
        trend: A stylized model, as a function of a table of points.
        model: A `Kriging` whose settings are used, such as its device.
        history: A file that keeps each run as it finishes, and from which the same call resumes. The budget and the
            limits' values may change. Or a `History` to resume from, such as `error.finished_runs`.
        name: A name for the simulator, which the history file keeps. A history under another name is refused.
        random_state: A seed or NumPy generator for the study, not the simulator. None gives a fresh one.
        executor: A `concurrent.futures.Executor` that makes the runs, several at once.
        workers: How many runs to make at once, on threads if there is no `executor`. A batch is at least so large.
        catch: The exceptions of `simulate` to record as runs with no result, or True for all. Others stop the study.
        progress: Show a bar on standard error.

    Returns:
        The chance with its interval, the model and the runs.

    Raises:
        InputError: If an argument is not valid, `history` is damaged or of a different study, or too few runs
            succeed. If the budget is too small, the message gives the least that would do.

    Warns:
        FitWarning: If no run fell on one side of the limit, or some runs gave no result.

    Examples:
        >>> import mfgp
        >>> from scipy.stats import norm
        >>> laws = {"strength": norm(10, 1), "load": norm(3, 0.9)}
        >>> result = mfgp.reliability(lambda x: x["strength"] - x["load"], laws, below=0, budget=30)
        >>> round(result.index, 1)
        5.2
    """
    batch, event = check_loop(simulate, executor, workers, catch), Event.of(above, below, either, "reliability")
    if not isinstance(tolerance, Real) or not 0 <= tolerance < 1:
        raise InputError(
            f"tolerance must be a share from 0 to 1, such as 0.05, not {tolerance!r}.", argument="tolerance"
        )
    if not isinstance(model, Kriging | None):
        raise InputError(f"model must be an mfgp.Kriging, not {model!r}.", argument="model")
    entries = _by_input(distributions)
    problem = _problem(entries, event, trend, cost)
    method = LimitStateMethod(problem, entries, event, bool(include_noise), float(tolerance), batch, model)
    path = None if isinstance(history, History) else history
    study = Study(problem, method, "reliability", budget, path, name, random_state)
    with study._recoverable(history):
        study._make_runs(simulate, executor, workers, catch, progress)
        finished = study._progress().finished
        if not method.can_fit(finished):
            errors = [f" The first error was: {error}" for error in study.history.error if error]
            raise InputError(f"{len(finished.y)} finished runs are too few for a model.{''.join(errors[:1])}")
        fitted = method.model(finished)
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):  # the interval shows that
            risk = propagate(fitted, entries, include_noise=include_noise, n=_DRAWS, random_state=study._seed)
            chance = risk.probability(above, below, either=either)
    doubts = _doubts(event, finished.outputs, len(study.history) - len(finished.y))
    text = _in_words(chance, event.in_words(problem.goal.outputs), study.history, study._nothing_left) + doubts
    if doubts:
        warnings.warn(text, FitWarning, stacklevel=2)
    return Reliability(chance, fitted, study.history, study._nothing_left, text)


def _by_input(distributions: Any) -> dict[Any, Any]:
    """Split the distributions into an entry for each input, by name or by position."""
    if (named := by_name(distributions)) is not None:
        return named
    if isinstance(distributions, list | tuple) or hasattr(distributions, "ppf") or hasattr(distributions, "icdf"):
        return dict(enumerate(distributions if np.iterable(distributions) else [distributions]))
    draws = distributions.rvs(size=_JOINT_DRAWS, random_state=0) if hasattr(distributions, "rvs") else distributions
    if np.ndim(draws) != 2:
        raise InputError(
            "distributions must be a dict by input name, a list, a joint distribution or a table of draws.",
            argument="distributions",
        )
    return dict(enumerate(np.transpose(draws)))


def _problem(entries: dict[Any, Any], event: Event, trend: Any, cost: Any) -> Problem:
    bounds = {key: bounds_for(key, entry, "distributions", _REACH) for key, entry in entries.items()}
    named, outputs = any(isinstance(key, str) for key in entries), tuple(key or UNNAMED for key in event.ends)
    if not all(isinstance(key, str | None) for key in event.ends) or (not named and None not in event.ends):
        raise InputError("Limits by output need names for both the outputs and the inputs.", argument="above")
    goal = Goal(outputs, (1,) * len(outputs), {}, named)
    problem = Problem(goal, bounds if named else list(bounds.values()), None, False, False, None, trend, cost)
    inputs = DistributionReader("distributions", problem.names, problem.region.categories).read(entries)
    inputs.require_one_to_vary()
    if isinstance(problem.space, Box):
        problem.space = Tails(problem.space, inputs)
    return problem


def _doubts(event: Event, outputs: Any, without_result: int) -> str:
    failing = event.happens(outputs)
    doubts = (
        "" if np.ptp(failing) else f" {'Every' if failing[0] else 'No'} run failed, so this rests on the model alone."
    )
    if without_result:
        doubts += (
            f" {counted(without_result, 'run')} gave no result, and the model was extended over such points. "
            "If that is itself a failure, return a value beyond the limit there."
        )
    return doubts


def _in_words(chance: Chance, event: str, history: History, converged: bool) -> str:
    (low, high), spent = chance.interval(), history.spent[-1]
    runs = counted(len(history), "run") + ("" if spent == len(history) else f" that cost {spent:,.6g}")
    ending = "" if converged else " The budget is spent; a larger one would narrow the range."
    return f"The chance of {event} is {chance:.3g} ({low:.3g} to {high:.3g}), from {runs}.{ending}"
