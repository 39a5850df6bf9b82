"""Letting plain, sequential fits share batches of optimisation.

A fit calls `optimise` and waits for the outcome. Under `side_by_side` each fit is a greenlet, which that call pauses
until all the others have paused or ended. Their jobs are then solved together, whether they are candidates of one model
or different data sets. All of it happens on the caller's thread, one fit at a time and in a fixed order.

torch's modes belong to the thread, so no fit may call `optimise` inside `torch.no_grad()` or the like.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet
from tqdm import tqdm

from mfgp._inference.optim.jobs import Job, Outcome
from mfgp._inference.optim.solve import solve

Item = TypeVar("Item")
Result = TypeVar("Result")
_tick: ContextVar[Callable[[], object]] = ContextVar("tick", default=lambda: None)


class _Member(greenlet):
    """One of the fits that run side by side."""


def optimise(job: Job) -> Outcome:
    """Search for the hyperparameters of one model."""
    (outcome,) = _outcomes([job])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def side_by_side(calls: Sequence[Callable[[], Result]]) -> list[Result | Exception]:
    """Make the calls, with their jobs in shared batches. One that raises gives its exception, and the rest go on."""
    members, results = [_Member(partial(_result_of, call)) for call in calls], {}
    for member in members:
        member.gr_context = getcurrent().gr_context
    answers: dict[_Member, tuple[Any, ...]] = dict.fromkeys(members, ())
    try:
        while answers:
            replies = {member: member.switch(*answer) for member, answer in answers.items()}
            waiting = {member: jobs for member, jobs in replies.items() if not member.dead}
            results.update({member: result for member, result in replies.items() if member.dead})
            outcomes = iter(_outcomes([job for jobs in waiting.values() for job in jobs]) if waiting else ())
            answers = {member: ([next(outcomes) for _ in jobs],) for member, jobs in waiting.items()}
    finally:
        for member in members:  # after an error, any that are paused would hold their memory for ever
            member.throw()
    return [results[member] for member in members]


def batched_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply a function to each item, with their jobs in shared batches."""
    results = []
    for result in side_by_side([partial(function, item) for item in items]):
        if isinstance(result, Exception):
            raise result
        results.append(result)
    return results


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Count the optimisers' steps on a progress bar."""
    with tqdm(desc="fit", unit=" steps", delay=2, leave=False, disable=not wanted) as bar:
        token = _tick.set(bar.update)
        try:
            yield
        finally:
            _tick.reset(token)


def _outcomes(jobs: list[Job]) -> list[Outcome | Exception]:
    current = getcurrent()
    if isinstance(current, _Member) and current.parent is not None:
        outcomes: list[Outcome | Exception] = current.parent.switch(jobs)
        return outcomes
    return solve(jobs, _tick.get())


def _result_of(call: Callable[[], Result]) -> Result | Exception:
    try:
        return call()
    except Exception as error:
        return error
