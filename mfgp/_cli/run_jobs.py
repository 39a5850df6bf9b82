"""List the runs that a plan still needs, and record the outcome of each in the plan's cells."""

import hashlib
import math
from pathlib import Path
from typing import NamedTuple

from mfgp._base.errors import InputError
from mfgp._cli.messages import warn
from mfgp._cli.program import UNNAMED, Outcome, Program
from mfgp._cli.responses import named_columns, stem
from mfgp._cli.run_sheet import ERROR, SEED, Cell, Sheet, is_blank, is_bookkeeping, is_summary
from mfgp._tables.cells import listed, quoted, tidy


class Job(NamedTuple):
    row: int
    values: dict[str, Cell]  # for the command
    column: str | None  # the replication's column, if a row has several


class Filling:
    """The progress of filling in a plan. `y` is the text of --y, and `earlier` an output file to resume from."""

    def __init__(self, sheet: Sheet, program: Program, y: str | None, earlier: Path | None) -> None:
        self.sheet, self._inputs = sheet, {name for name in program.fields.values() if name in sheet.names} - {SEED}
        self._wanted = sheet.wanted_columns(self._inputs)
        self._named = [] if y is None else self._response_columns(y)
        if self._inputs.intersection(self._named):
            raise InputError(f"--y names {listed(self._named)}, but --command takes that as an input.")
        self._wanted = self._named or self._wanted
        sheet.expand_counts(self._inputs, self._wanted)
        planned, self._seeded, self._warned = list(sheet.names), program.takes(SEED), set[str]()
        # Means, and replications across columns, keep their columns, so that new rows can be appended to old ones.
        self._is_summarised = self._is_wide() or any(is_summary(name) for name in planned if name not in self._inputs)
        self.varying_columns = [
            name
            for name in planned
            if not is_bookkeeping(name) and "" not in (cells := {row[name] for row in sheet.rows}) and len(cells) > 1
        ]
        if earlier is not None:
            sheet.resume_from(Sheet(str(earlier), None))
        self._added = [name for name in sheet.names if name not in (*planned, SEED, ERROR)]

    def _response_columns(self, y: str) -> list[str]:
        try:
            return [self.sheet.names[place] for place in named_columns(self.sheet, y, "--y")]
        except InputError:
            if "*" in y or "," in y:
                raise
            return [self.sheet.column(y)]

    def _is_wide(self) -> bool:
        """Tell whether the empty columns are replications of one output, such as rep1 and rep2."""
        stems = {stem(name) for name in self._wanted}
        return len(self._wanted) > 1 and len(stems) == 1 and None not in stems

    @property
    def is_complete(self) -> bool:
        """Tell whether the plan has columns that may be results, and no empty cell for another result."""
        others = [name for name in self.sheet.names if name not in (*self._inputs, ERROR) and not is_bookkeeping(name)]
        return not self._wanted and bool(others)

    def jobs(self, seed: int, retry: bool) -> list[Job]:
        rows, jobs = self.sheet.rows, []
        # Seeds depend on the whole plan, so that a later plan gets new ones at a site that it repeats.
        plan = hashlib.sha256(repr([seed, [[row[name] for name in sorted(self._inputs)] for row in rows]]).encode())
        for number, row in enumerate(rows):
            if row.get(ERROR, "") != "" and not retry:
                continue
            several = len(self._named) > 1
            columns = [name for name in self._named if is_blank(row, [name])] if several else [None]
            for column in columns if several or is_blank(row, self._named or self._wanted + self._added) else []:
                if empty := [name for name in self._inputs if row[name] == ""]:
                    raise InputError(
                        f"Row {number + 1} of {self.sheet.name} has no {quoted(empty[0])}, which --command needs."
                    )
                digest = hashlib.sha256(plan.digest() + repr((number, column)).encode()).digest()
                own = row.get(SEED, "")
                own = 1 + int.from_bytes(digest[:8]) % (2**31 - 2) if own == "" or several else own
                jobs.append(Job(number, {name: row[name] for name in self._inputs} | {SEED: own}, column))
            row.pop(ERROR, None)
        return jobs

    def _unnamed_column(self) -> str:
        if len(self._wanted) == 1 or self._is_wide():
            return self._wanted[0]
        if self._wanted and UNNAMED not in self._warned:
            self._warned.add(UNNAMED)
            warn(f"The program's one number could be {listed(self._wanted)}. It is in 'y'; --y names another.")
        return "y"

    def record(self, job: Job, outcome: Outcome) -> None:
        sheet, row = self.sheet, self.sheet.rows[job.row]
        outputs = {
            job.column or self._unnamed_column() if name == UNNAMED else name: one
            for name, one in outcome.outputs.items()
        }
        bad = [name for name, value in outputs.items() if isinstance(value, float) and not math.isfinite(value)]
        if len(outputs) == 1 and (job.column or self._is_wide()):
            outputs = {job.column or self._unnamed_column(): next(iter(outputs.values()))}
        elif outputs and job.column:
            raise InputError("--y names several replications, so the program must print just one number.")
        if self._seeded and not job.column and (SEED in sheet.names or not self._is_summarised):
            row[sheet.column(SEED)] = job.values[SEED]
        if outcome.error or bad:
            row[ERROR] = outcome.error or f"It gave no finite {quoted(bad[0])}: {outcome.outputs}"
            return
        for printed, value in outputs.items():
            name = sheet.column("error_" if tidy(printed).lower() == ERROR else tidy(printed))
            if row.get(name, "") == "":
                row[name] = value
            elif row[name] != value and name not in (*self._inputs, SEED, *self._warned):
                self._warned.add(name)
                warn(f"The program printed {quoted(name)}, but the plan has that filled in. The plan's values stay.")
        if "y" in sheet.names and all(is_blank(one, ["y"]) for one in sheet.rows):  # as mfgp design leaves it
            sheet.names.remove("y")
