"""What has become of every run of a search. It changes only by events, so a file of them restores it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp.search._goal import UNNAMED, Goal, Outputs
from mfgp.search._journal import Event, Journal


class Runs(NamedTuple):
    """Runs as columns. A level is an index."""

    ids: Indices
    x: Array
    level: Indices
    y: Array  # the first objective, with the sign that makes lower better; NaN where there is none
    outputs: Array  # those of the goal

    def part(self, rows: slice | Indices | NDArray[np.bool_]) -> "Runs":
        return Runs._make(column[rows] for column in self)

    def and_then(self, more: "Runs") -> "Runs":
        return Runs._make(map(np.concatenate, zip(self, more, strict=True)))


class Progress(NamedTuple):
    """All that a method is told. Its next plan depends on nothing else, so a resumed search repeats itself."""

    finished: Runs  # with a result, in the order that they were told
    pending: Runs
    lost: Runs  # failed or cancelled
    planned: int  # every run so far, whatever became of it
    unspent: float


class Ledger:
    """A run is planned, then asked, then told or cancelled."""

    def __init__(self, inputs: int, levels: int, goal: Goal, journal: Journal | None) -> None:
        self._goal = goal
        self._inputs, self._levels, self._journal, self._lock = inputs, levels, journal, threading.RLock()
        self.places: dict[int, tuple[tuple[float, ...], int]] = {}
        self.asked: set[int] = set()
        self.seeds: dict[int, int | None] = {}
        self.values: dict[int, Outputs] = {}  # of every run that has ended, in order
        self.errors: dict[int, str] = {}  # of those that failed
        self.cancelled: set[int] = set()

    @contextmanager
    def current(self) -> Iterator[None]:
        """Catch up with other processes, and keep them and other threads out."""
        with self._lock, self._journal.locked() if self._journal else nullcontext():
            if self._journal:
                self._journal.replay(self._apply)
            yield

    def record(self, event: Event) -> None:
        """For use within `current`."""
        if self._journal is None:
            self._apply(event)
        else:
            self._journal.append(event)
            self._journal.replay(self._apply)

    def plan(
        self, x: Array, level: Indices, seeds: Sequence[int | None], endings: Sequence[Event] | None = None
    ) -> None:
        """`endings` are from `ending`, for runs that are already made."""
        runs = [
            {"id": len(self.places) + row, "x": x[row].tolist(), "level": int(level[row]), "seed": seeds[row]}
            | ({} if endings is None else endings[row])
            for row in range(len(x))
        ]
        self.record({"event": "plan" if endings is None else "add", "runs": runs})

    def ending(self, outputs: Outputs, error: str | None) -> Event:
        """What an event says of a finished run."""
        result: Event = {"outputs": outputs} if self._goal.named else {"y": outputs.get(UNNAMED)}
        return result if error is None else result | {"error": error}

    def _apply(self, event: Event) -> None:
        """Twice is the same as once, since an interrupt can have an event read again."""
        kind = event["event"]
        if kind in ("plan", "add"):
            for run in event["runs"]:
                if len(run["x"]) != self._inputs or run["level"] not in range(self._levels):
                    raise ValueError(f"run {run['id']} does not fit the problem")
                self.places[run["id"]] = (tuple(map(float, run["x"])), run["level"])
                self.seeds[run["id"]] = None if run.get("seed") is None else int(run["seed"])
                if kind == "add":
                    self._finish(run)
        elif kind == "tell":
            self._finish(event)
        elif kind in ("ask", "cancel"):
            (self.asked if kind == "ask" else self.cancelled).update(map(self._known, event["ids"]))
        else:
            raise ValueError(f"the event {kind!r} is not known")

    def _finish(self, ending: Event) -> None:
        run, given = self._known(ending["id"]), ending["outputs"] if self._goal.named else {UNNAMED: ending["y"]}
        outputs = {name: float(value) for name, value in dict(given).items() if value is not None}
        if "error" in ending:
            self.errors[run] = str(ending["error"])
        else:
            self._goal.row(outputs)  # which must all be there
        self.values[run] = outputs

    def _known(self, run: int) -> int:
        if run not in self.places:
            raise ValueError(f"run {run} was never planned")
        return run

    @property
    def waiting(self) -> list[int]:
        """Planned, and not yet handed out."""
        return sorted(self.places.keys() - self.asked - self.values.keys() - self.cancelled)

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
            np.array([self.places[run][0] for run in ids], dtype=np.float64).reshape(len(ids), self._inputs),
            np.array([self.places[run][1] for run in ids], dtype=np.int64),
            self._goal.signs[0] * outputs[:, 0],
            outputs,
        )

    def progress(self, budget: float, costs: Array, first: int | None = None) -> Progress:
        """With only the `first` so many of the runs that have ended."""
        ended, pending = self.runs(list(self.values)[:first]), self.runs(self.pending)
        unspent = budget * (1 + 1e-12) - costs[ended.level].sum() - costs[pending.level].sum()
        cancelled, failed = self.runs(sorted(self.cancelled - self.values.keys())), np.isnan(ended.y)
        return Progress(
            ended.part(~failed), pending, ended.part(failed).and_then(cancelled), len(self.places), float(unspent)
        )
