"""List the runs that a plan still needs, and record the outcome of each in the plan's cells."""

import hashlib
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from mfgp._base.caller import option, worded
from mfgp._base.errors import InputError
from mfgp._roles.responses import named_columns, stem
from mfgp._runner.loop import LARGEST_SEED
from mfgp._runner.printed import UNNAMED, Outcome, not_finite
from mfgp._runner.sheet import SEED, Row, Sheet, is_blank, is_empty, is_summary, same
from mfgp._tables.cells import listed, quoted, spelt

# How each of mfgp's own errors begins. A column with any other text is the user's, whatever its name.
_OWN_ERROR = re.compile(r"It (exited|timed|gave|printed|left|failed)\b|Its last line|A value holds a null")


class Job(NamedTuple):
    row: int
    column: str | None  # the replication's column, if a row has several
    seed: Any


def error_column(sheet: Sheet) -> str:
    """Name the column of failures: `error`, unless the plan has one of its own by that name."""
    name = "error"
    while name in sheet.names:
        cells = [row[name] for row in sheet.rows if not is_empty(row[name])]
        if cells and all(isinstance(cell, str) and _OWN_ERROR.match(cell) for cell in cells):
            break
        name = f"run_{name}"
    return name


class Filling:
    """The progress of filling in a plan.

    Attributes:
        errors: The column of failures.
        doubts: What the user should be warned of.
    """

    def __init__(self, sheet: Sheet, inputs: Collection[str], seeded: bool, y: Any, earlier: Sheet | None) -> None:
        """`inputs` are the columns that the simulator takes, and `earlier` is a table to resume from."""
        self.sheet, self.inputs, self._seeded = sheet, set(inputs), seeded
        self.errors, self.doubts = error_column(sheet), dict[str, None]()
        self._named = [] if y is None else self._response_columns(y)
        if self.inputs.intersection(self._named):
            raise InputError(f"{option('y')} names {listed(self._named)}, but the simulator takes that as an input.")
        self._wanted = self._named or sheet.wanted_columns({*self.inputs, self.errors})
        self._seed = sheet.names[places[0]] if (places := sheet.places(SEED, in_full=True)) else SEED
        sheet.expand_counts(self.inputs, self._wanted)
        self.planned = [name for name in sheet.names if name != self.errors]
        # Means, and replications across columns, keep their columns, so that new rows can be appended to old ones.
        self._is_summarised = self._is_wide or any(is_summary(name) for name in self.planned if name not in inputs)
        self.settings = [name for name in self.planned if not any(is_empty(row[name]) for row in sheet.rows)]
        if earlier is not None:
            sheet.resume_from(earlier, self.errors)

    def _response_columns(self, y: Any) -> list[str]:
        try:
            return [self.sheet.names[place] for place in named_columns(self.sheet, y, option("y"))]
        except InputError:
            if not isinstance(y, str) or "*" in y or "," in y:
                raise
        self.sheet.names.append(y)
        self.sheet.rows[:] = [row | {y: ""} for row in self.sheet.rows]
        return [y]

    @property
    def _is_wide(self) -> bool:
        """Whether the empty columns are replications of one output, such as rep1 and rep2."""
        stems = {stem(name) for name in self._wanted}
        return len(self._wanted) > 1 and len(stems) == 1 and None not in stems

    @property
    def added(self) -> list[str]:
        """The columns of outputs that the plan did not have."""
        return [name for name in self.sheet.names if name not in (*self.planned, self._seed, self.errors)]

    @property
    def has_empty_results(self) -> bool:
        return bool(self._wanted)

    def awaits(self, number: int, column: str | None) -> bool:
        """Whether a run has no result yet."""
        return is_blank(self.sheet.rows[number], [column] if column else self._named or self._wanted + self.added)

    def key_of(self, number: int) -> str:
        """Digest a row's inputs, by which a result that was kept elsewhere is known to belong to it."""
        row = self.sheet.rows[number]
        return hashlib.sha256(repr([spelt(row[name]) for name in sorted(self.inputs)]).encode()).hexdigest()[:12]

    def jobs(self, seed: int, retry: bool) -> list[Job]:
        rows, jobs = self.sheet.rows, []
        columns: list[str | None] = [*self._named] if len(self._named) > 1 else [None]
        # Seeds depend on the whole plan, so that a later plan gets new ones at a site that it repeats. They are evenly
        # spaced modulo a prime, so no two runs of a plan share one.
        plan = hashlib.sha256(repr([seed, list(map(self.key_of, range(len(rows))))]).encode()).digest()
        start, step = int.from_bytes(plan[:8]), 1 + int.from_bytes(plan[8:16]) % (LARGEST_SEED - 1)
        for number, row in enumerate(rows):
            if not retry and not is_blank(row, [self.errors]):
                continue
            for place, column in enumerate(columns, number * len(columns)):
                if self.awaits(number, column):
                    self._require_inputs(number)
                    drawn = column is not None or is_blank(row, [self._seed])
                    jobs.append(
                        Job(number, column, 1 + (start + place * step) % LARGEST_SEED if drawn else row[self._seed])
                    )
            row.pop(self.errors, None)
        return jobs

    def _require_inputs(self, number: int) -> None:
        for name in (name for name in self.inputs if is_empty(self.sheet.rows[number][name])):
            needs = worded("the simulator", "--command")
            raise InputError(f"Row {number + 1} of {self.sheet.name} has no {quoted(name)}, which {needs} needs.")

    def record(self, job: Job, outcome: Outcome) -> None:
        """Put a run's outputs, or why it failed, in its row. No cell that is filled changes."""
        row, (outputs, error) = self.sheet.rows[job.row], outcome
        if len(outputs) == 1 and (job.column or self._is_wide or UNNAMED in outputs):
            outputs = {job.column or self._unnamed_column(): next(iter(outputs.values()))}
        elif outputs and job.column:
            raise InputError(f"{option('y')} names several replications, so a run must give just one number.")
        if self._seeded and not job.column and (self._seed in self.sheet.names or not self._is_summarised):
            self._put(row, self._seed, job.seed)
        if bad := not_finite(outputs):
            error = f"It gave no finite {quoted(bad[0])}: {outputs}"
        if error is not None:
            row[self.errors] = error if _OWN_ERROR.match(error) else f"It failed: {error}"
            return
        for given, value in outputs.items():
            name = self._column_for(given, outputs)
            while not is_blank(row, [name]) and not same(row[name], value):
                self.doubts[f"A run gave {quoted(name)}, which the plan has filled in. It is in '{name}_out'."] = None
                name += "_out"
            self._put(row, name, value)
        if not job.column:
            row.pop(self.errors, None)

    def _put(self, row: Row, name: str, value: Any) -> None:
        if name not in self.sheet.names:
            self.sheet.names.append(name)
        if is_blank(row, [name]):
            row[name] = value

    def _unnamed_column(self) -> str:
        if len(self._wanted) == 1 or self._is_wide:
            return self._wanted[0]
        if self._wanted:
            self.doubts[
                f"A run's one number could be {listed(self._wanted)}. It is in 'y'; {option('y')} names another."
            ] = None
        return "y"

    def _column_for(self, given: str, outputs: Collection[str]) -> str:
        """Match an output to a column. Only one that the plan left empty may differ in letter case or in its unit."""
        if given == self.errors:
            return f"{given}_"
        if given in self.sheet.names:
            return given
        near = [self.sheet.names[place] for place in self.sheet.places(given)]
        free = [name for name in near if name in self.planned and name not in (*self.settings, *self.inputs, *outputs)]
        return free[0] if len(free) == 1 else given

    def drop_placeholder(self) -> None:
        """Remove the empty `y` that `mfgp design` leaves, once the outputs have names of their own."""
        if "y" in self.sheet.names and self.added and all(is_blank(row, ["y"]) for row in self.sheet.rows):
            self.sheet.names.remove("y")
