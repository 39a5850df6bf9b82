"""What has become of every run of a search. It changes only by events, so a file of them restores it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp.search._journal import Event, Journal


class Runs(NamedTuple):
    """Runs as columns. A level is an index, and `y` is NaN where there is none."""

    ids: Indices
    x: Array
    level: Indices
    y: Array

    def part(self, rows: slice | Indices) -> "Runs":
        return Runs(self.ids[rows], self.x[rows], self.level[rows], self.y[rows])


class Progress(NamedTuple):
    """All that a method is told. Its next plan depends on nothing else, so a resumed search repeats itself."""

    finished: Runs  # in the order that they were told
    pending: Runs
    cancelled: Runs
    planned: int  # every run so far, whatever became of it
    unspent: float


class Ledger:
    """A run is planned, then asked, then told or cancelled."""

    def __init__(self, inputs: int, levels: int, journal: Journal | None) -> None:
        self._inputs, self._levels, self._journal, self._lock = inputs, levels, journal, threading.RLock()
        self.places: dict[int, tuple[tuple[float, ...], int]] = {}
        self.asked: set[int] = set()
        self.values: dict[int, float] = {}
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

    def plan(self, x: Array, level: Indices, y: Array | None = None) -> None:
        runs = [
            {"id": len(self.places) + row, "x": x[row].tolist(), "level": int(level[row])}
            | ({} if y is None else {"y": float(y[row])})
            for row in range(len(x))
        ]
        self.record({"event": "plan" if y is None else "add", "runs": runs})

    def _apply(self, event: Event) -> None:
        """Twice is the same as once, since an interrupt can have an event read again."""
        kind = event["event"]
        if kind in ("plan", "add"):
            for run in event["runs"]:
                if len(run["x"]) != self._inputs or run["level"] not in range(self._levels):
                    raise ValueError(f"run {run['id']} does not fit the problem")
                self.places[run["id"]] = (tuple(map(float, run["x"])), run["level"])
                if kind == "add":
                    self.values[run["id"]] = float(run["y"])
        elif kind == "tell":
            self.values[self._known(event["id"])] = float(event["y"])
        elif kind in ("ask", "cancel"):
            (self.asked if kind == "ask" else self.cancelled).update(map(self._known, event["ids"]))
        else:
            raise ValueError(f"the event {kind!r} is not known")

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
        return Runs(
            np.array(ids, dtype=np.int64),
            np.array([self.places[run][0] for run in ids], dtype=np.float64).reshape(len(ids), self._inputs),
            np.array([self.places[run][1] for run in ids], dtype=np.int64),
            np.array([self.values.get(run, np.nan) for run in ids], dtype=np.float64),
        )

    def progress(self, budget: float, costs: Array) -> Progress:
        finished, pending = self.runs(list(self.values)), self.runs(self.pending)
        unspent = budget * (1 + 1e-12) - costs[finished.level].sum() - costs[pending.level].sum()
        cancelled = self.runs(sorted(self.cancelled - self.values.keys()))
        return Progress(finished, pending, cancelled, len(self.places), float(unspent))
