"""One attempt at a plan: open it, resume it, make the runs that it lacks, and keep their results."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import pandas as pd

from mfgp._base.caller import worded
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._runner.filling import Filling, Job, error_column
from mfgp._runner.history import History
from mfgp._runner.loop import Call, Failure, Loop, Simulator
from mfgp._runner.printed import Outcome, outcome_of_result
from mfgp._runner.program import Program, names_used
from mfgp._runner.sheet import SEED, Sheet, is_blank, is_bookkeeping, is_empty, merges, plain
from mfgp._runner.workers import progress_bar
from mfgp._tables.cells import folded, listed, spelt
from mfgp._tables.dialect import Dialect
from mfgp._tables.in_memory import as_frame, is_file
from mfgp._tables.layout import Role


class Study:
    """A plan with the runs that it still needs, which are its `jobs`. Make one with `opened`."""

    def __init__(
        self, simulator: Simulator, plan: Any, history: History | None, y: Any, dialect: Dialect | None
    ) -> None:
        self._simulator, self._history, self._lock = simulator, history, threading.Lock()
        self._frame = (
            None if is_file(plan) else as_frame(plan.to_frame() if hasattr(plan, "to_frame") else plan, "plan")
        )
        self.sheet = sheet = Sheet.of_file(plan, dialect) if self._frame is None else Sheet.of_frame(self._frame)
        is_path = isinstance(plan, str | os.PathLike)
        self._in_place = history is not None and is_path and os.path.realpath(plan) == str(history.path)
        earlier = Sheet.of_file(history.name) if history and history.exists and not self._in_place else None
        if (overwritten := sheet if self._in_place else earlier) and overwritten.holds_more:
            raise InputError(
                f"{overwritten.name} holds more than its table, which would be lost. Save the runs under another name."
            )
        self._is_program = isinstance(simulator.function, Program)
        taken = self._taken()
        self._filling = Filling(sheet, taken - {SEED}, SEED in taken, y, earlier)
        self._replayed = history.replay(self._filling) if history else 0
        self.jobs: list[Job] = []

    def _taken(self) -> set[str]:
        """Find the columns, and any seed, that the simulator takes. A function takes every full column."""
        sheet, function = self.sheet, self._simulator.function
        if isinstance(function, Program):
            used = names_used(function, [*sheet.names, SEED])
            return {SEED if folded(name) == SEED else name for name in used}
        full = {name for name in sheet.names if not any(is_empty(row[name]) for row in sheet.rows)}
        inputs = {name for name in full if folded(name) != SEED} - {error_column(sheet)}
        return inputs | {SEED} if self._simulator.seeded else inputs

    @classmethod
    @contextmanager
    def opened(
        cls,
        simulator: Simulator,
        plan: Any,
        history: Any,
        y: Any,
        seed: int,
        retry: bool,
        dialect: Dialect | None = None,
    ) -> Iterator["Study"]:
        with nullcontext() if history is None else History.locked(os.fspath(history)) as kept:
            study = cls(simulator, plan, kept, y, dialect)
            study.jobs = [] if study._is_complete(retry) else study._filling.jobs(seed, retry)
            yield study

    def _is_complete(self, retry: bool) -> bool:
        """Whether a table that is filled in place has columns that may be results, and no empty cell for another."""
        filling = self._filling
        others = [name for name in filling.planned if name not in filling.inputs and not is_bookkeeping(name)]
        is_full = self._in_place and not filling.has_empty_results
        return is_full and (bool(others) or not self._is_program) and not (retry and self.errors)

    @property
    def errors(self) -> list[str]:
        """Why each failed run failed."""
        name = self._filling.errors
        return [row[name] for row in self.sheet.rows if not is_blank(row, [name])]

    def doubts_before(self) -> list[str]:
        """Warn of columns that vary, but that a program is not given."""
        filling, rows = self._filling, self.sheet.rows
        unused = [name for name in filling.settings if name not in filling.inputs and not is_bookkeeping(name)]
        varying = [name for name in unused if len({spelt(row[name]) for row in rows}) > 1]
        wanted = self._is_program and self.jobs and not self._in_place
        return [f"{worded('The program', '--command')} does not use the column {name!r}." for name in varying if wanted]

    def doubts_after(self) -> list[str]:
        filling, done = self._filling, {job.row for job in self.jobs}
        new = [*filling.added, filling.errors]
        skipped = [number for number, row in enumerate(self.sheet.rows) if number not in done and is_blank(row, new)]
        if not (done and filling.added and skipped):
            return list(filling.doubts)
        lack = f"{counted(len(skipped), 'row')} seemed to have been run already, but have no {listed(filling.added)}."
        return [*filling.doubts, f"{lack} To run them, remove the columns that are partly filled."]

    def run(self, executor: Executor | None, workers: int, progress: bool | None) -> None:
        """Make the runs. Whatever stops that, the finished ones are kept."""
        history, filling, told = self._history, self._filling, set[tuple[int, str | None]]()
        if history and (self.jobs or self._replayed or not history.exists):
            history.save(filling)

        def tell(job: Job, result: Any) -> None:
            outcome = Outcome({}, result.error) if isinstance(result, Failure) else outcome_of_result(result)
            with self._lock:
                if (job.row, job.column) in told:
                    return
                filling.record(job, outcome)
                if history:
                    history.append(filling, job, outcome)
                told.add((job.row, job.column))
                bar.update()
                if history:
                    history.save_if_due(filling)

        try:
            with progress_bar("run", len(self.jobs), 0, progress) as bar:
                Loop(self._simulator, self._call_of, list, tell).run(self.jobs, executor, workers)
        except BaseException:
            with self._lock, suppress(InputError):
                if history and told:
                    history.save(filling)
            raise
        if history and told:
            history.save(filling)

    def _call_of(self, job: Job) -> Call:
        """A program gets each cell as it was typed, and a function gets numbers."""
        row, filling = self.sheet.rows[job.row], self._filling
        if self._is_program:
            x = {name: row[name] for name in filling.inputs}
            return Call((x,), job.seed, f"row {job.row} of the plan")
        x = {name: plain(row[name]) for name in filling.planned if not is_empty(row.get(name, ""))}
        seed = plain(job.seed)
        seed = int(seed) if isinstance(seed, float) or str(seed).isdecimal() else seed
        return Call((x,), seed, f"row {job.row} of the plan, at {x}")

    def to_frame(self) -> pd.DataFrame:
        """Give the plan with its outputs. The columns of a frame that the runs did not fill keep their types."""
        filling, plan = self._filling, self._frame
        with self._lock:
            filling.drop_placeholder()
            frame = pd.DataFrame({name: _series(cells) for name, cells in self.sheet.columns(filling.errors).items()})
        if plan is not None and not self.sheet.is_expanded and len(plan) == len(frame):
            frame.index = plan.index
            for name in (name for name in plan if str(name) in filling.settings):
                frame[str(name)] = plan[name].array
        roles = dict.fromkeys(set(frame) - set(filling.settings), Role.OUTPUT)
        roles |= {name: Role.INPUT for name in filling.inputs if not is_bookkeeping(name)}
        roles |= {name: Role.RECORD for name in frame if name == filling.errors or folded(name) == SEED}
        frame.attrs = {**getattr(plan, "attrs", {}), "roles": {name: str(role) for name, role in roles.items()}}
        return frame


def _series(cells: list[Any]) -> pd.Series:
    convert = spelt if merges(cells) else plain
    values = [None if is_empty(cell) else convert(cell) for cell in cells]
    known = [value for value in values if value is not None]
    if len(known) < len(values) and any(type(value) is int and abs(value) > 2**53 for value in known):
        return pd.Series(values, dtype=object)  # NaN would make floats of them
    return pd.Series(values, dtype=None if known else float)
