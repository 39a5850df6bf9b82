"""The state of every run of a search. Only events change it, so replaying a file of events restores it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp.search._goal import UNNAMED, Goal, Outputs
from mfgp.search._journal import Event, Journal

BUDGET_ROUNDING = 1 + 1e-12  # so that a budget of 0.3 buys three runs at 0.1


class Runs(NamedTuple):
    """A table of runs, held as columns. A level is an index into the problem's costs."""

    ids: Indices
    x: Array
    level: Indices
    y: Array  # the first objective, with the sign that makes lower better; NaN where there is none
    outputs: Array  # a column for each of the goal's outputs

    def part(self, rows: slice | Indices | NDArray[np.bool_]) -> "Runs":
        return Runs._make(column[rows] for column in self)

    def and_then(self, more: "Runs") -> "Runs":
        return Runs._make(map(np.concatenate, zip(self, more, strict=True)))


class Progress(NamedTuple):
    """Everything that a method knows. Its next plan depends on nothing else, so a resumed search repeats itself."""

    finished: Runs  # with a result, in the order that they were told
    pending: Runs
    lost: Runs  # failed or cancelled
    planned: int  # the number of runs so far, in any state
    unspent: float


class Ledger:
    """Tracks each run through its states: planned, then asked, then told or cancelled."""

    def __init__(self, inputs: int, levels: int, goal: Goal, journal: Journal | None) -> None:
        self._goal = goal
        self._inputs, self._levels, self._journal, self._lock = inputs, levels, journal, threading.RLock()
        self.planned: dict[int, tuple[tuple[float, ...], int]] = {}  # each run's point and level, by id
        self.asked: set[int] = set()
        self.seeds: dict[int, int | None] = {}
        self.values: dict[int, Outputs] = {}  # the outputs of every run that has ended, in order
        self.errors: dict[int, str] = {}  # the reason for each failed run
        self.cancelled: set[int] = set()

    @contextmanager
    def current(self) -> Iterator[None]:
        """Lock out other threads and processes, and apply the events that they have written."""
        with self._lock, self._journal.locked() if self._journal else nullcontext():
            if self._journal:
                self._journal.replay(self._apply)
            yield

    def record(self, event: Event) -> None:
        """Apply an event, and write it to the history file if there is one. Call this within `current`."""
        if self._journal is None:
            self._apply(event)
        else:
            self._journal.append(event)
            self._journal.replay(self._apply)

    def plan(
        self, x: Array, level: Indices, seeds: Sequence[int | None], outcomes: Sequence[Event] | None = None
    ) -> None:
        """Record new runs. For runs that are already made, `outcomes` holds what `outcome` gives for each."""
        runs = [
            {"id": len(self.planned) + row, "x": x[row].tolist(), "level": int(level[row]), "seed": seeds[row]}
            | ({} if outcomes is None else outcomes[row])
            for row in range(len(x))
        ]
        self.record({"event": "plan" if outcomes is None else "add", "runs": runs})

    def outcome(self, outputs: Outputs, error: str | None) -> Event:
        """Build the part of an event that describes a finished run's result."""
        result: Event = {"outputs": outputs} if self._goal.named else {"y": outputs.get(UNNAMED)}
        return result if error is None else result | {"error": error}

    def _apply(self, event: Event) -> None:
        """Update the state for one event.

        This is idempotent, since an interrupt can cause an event to be read twice.
        """
        kind = event["event"]
        if kind in ("plan", "add"):
            for run in event["runs"]:
                if len(run["x"]) != self._inputs or run["level"] not in range(self._levels):
                    raise ValueError(f"run {run['id']} does not fit the problem")
                self.planned[run["id"]] = (tuple(map(float, run["x"])), run["level"])
                self.seeds[run["id"]] = None if run.get("seed") is None else int(run["seed"])
                if kind == "add":
                    self._finish(run)
        elif kind == "tell":
            self._finish(event)
        elif kind in ("ask", "cancel"):
            (self.asked if kind == "ask" else self.cancelled).update(map(self._known, event["ids"]))
        else:
            raise ValueError(f"the event {kind!r} is not known")

    def _finish(self, outcome: Event) -> None:
        run, given = self._known(outcome["id"]), outcome["outputs"] if self._goal.named else {UNNAMED: outcome["y"]}
        outputs = {name: float(value) for name, value in dict(given).items() if value is not None}
        if "error" in outcome:
            self.errors[run] = str(outcome["error"])
        else:
            self._goal.row(outputs)  # raises KeyError if an output is missing
        self.values[run] = outputs

    def _known(self, run: int) -> int:
        if run not in self.planned:
            raise ValueError(f"run {run} was never planned")
        return run

    @property
    def waiting(self) -> list[int]:
        """The ids of the runs that are planned but not yet handed out."""
        return sorted(self.planned.keys() - self.asked - self.values.keys() - self.cancelled)

    @property
    def pending(self) -> list[int]:
        return sorted(self.asked - self.values.keys() - self.cancelled)

    def runs(self, ids: Sequence[int]) -> Runs:
        outputs = np.full((len(ids), len(self._goal.outputs)), np.nan)
        for row, run in enumerate(ids):
            if run in self.values and run not in self.errors:
                outputs[row] = self._goal.row(self.values[run])
        return Runs(
            np.array(ids, dtype=np.int64),
            np.array([self.planned[run][0] for run in ids], dtype=np.float64).reshape(len(ids), self._inputs),
            np.array([self.planned[run][1] for run in ids], dtype=np.int64),
            self._goal.signs[0] * outputs[:, 0],
            outputs,
        )

    def progress(self, budget: float, costs: Array, first: int | None = None) -> Progress:
        """Summarise the search for a method. With `first`, only that many of the finished runs count."""
        ended, pending = self.runs(list(self.values)[:first]), self.runs(self.pending)
        unspent = budget * BUDGET_ROUNDING - costs[ended.level].sum() - costs[pending.level].sum()
        cancelled, failed = self.runs(sorted(self.cancelled - self.values.keys())), np.isnan(ended.y)
        return Progress(
            ended.part(~failed), pending, ended.part(failed).and_then(cancelled), len(self.planned), float(unspent)
        )
