"""The file in which a plan's runs are kept, and the journal that holds each result until that file is rewritten.

Rewriting the table after every run would make the work quadratic in its rows. So a result is appended to the journal at
once, and the table is rewritten only now and then.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mfgp._base.caller import worded
from mfgp._base.errors import InputError
from mfgp._runner.filling import Filling, Job
from mfgp._runner.printed import Outcome
from mfgp._tables.destination import check_table_output
from mfgp._tables.outputs import suffix_of

_REWRITES = 32  # of the table as it fills, beside those that come with time
_LEAST_PAUSE, _PAUSE_OVER_WORK = 2.0, 20  # between those: in seconds, and as a multiple of the time that one takes
_SYNC_SECONDS = 0.2  # a power cut loses at most the quick runs of so long


class History:
    """Keeps the results of one `Filling` on the disk. Make one with `locked`."""

    def __init__(self, name: str) -> None:
        self.name, self.path = name, Path(os.path.realpath(name))
        self._journal = self.path.with_name(f".{self.path.name}.journal")
        self._stamp = self._present_stamp()  # taken before the table is read, so that no later change is missed
        self._unsaved, self._next_save, self._next_sync = 0, 0.0, 0.0

    @classmethod
    @contextmanager
    def locked(cls, name: str) -> Iterator["History"]:
        check_table_output(name)
        path = Path(os.path.realpath(name))
        if name == "-" or (path.exists() and not path.is_file()) or suffix_of(name).startswith("json"):
            fault = "must be a .csv, .tsv, .xlsx or .parquet file, since the runs are resumed from it."
            raise InputError(f"{worded('history', '-o')} {fault}", argument="history")
        lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"Another mfgp run is filling in {name}. Wait for it, or stop it.") from None
        try:
            yield cls(name)
        finally:
            lock.release()

    @property
    def exists(self) -> bool:
        return self.path.exists() and self.path.stat().st_size > 0

    def _present_stamp(self) -> tuple[int, int] | None:
        with suppress(FileNotFoundError):
            return self.path.stat().st_mtime_ns, self.path.stat().st_size
        return None

    def replay(self, filling: Filling) -> int:
        """Record the results that an interrupted attempt left in the journal, and count them."""
        if not self.exists:  # the table was deleted in order to start afresh
            self._journal.unlink(missing_ok=True)
        lines = self._journal.read_bytes().splitlines() if self._journal.exists() else []
        for line in lines:
            try:
                row, column, seed, key, outputs, error = json.loads(line)
            except ValueError:  # it was cut short, so that run is made again
                continue
            if row < len(filling.sheet.rows) and not filling.awaits(row, column):
                continue
            if row >= len(filling.sheet.rows) or filling.key_of(row) != key:
                raise InputError(
                    f"{self._journal} holds a result for row {row + 1} of {self.name}, whose inputs have changed "
                    "since. Put the rows back in their order, with any new ones last. Or delete that file, to run "
                    "them again."
                )
            filling.record(Job(row, column, seed), Outcome(outputs, error))
        return len(lines)

    def append(self, filling: Filling, job: Job, outcome: Outcome) -> None:
        """Write one result to the journal. It then outlives this process, however that ends."""
        entry = json.dumps([*job, filling.key_of(job.row), *outcome], default=str)
        with self._journal.open("ab") as stream:
            stream.write(f"\n{entry}".encode())  # a line that was cut short does not spoil the next
            if (now := time.monotonic()) >= self._next_sync:
                stream.flush()
                os.fsync(stream.fileno())
                self._next_sync = now + _SYNC_SECONDS
        self._unsaved += 1

    def save_if_due(self, filling: Filling) -> None:
        """If the table cannot be written now, as when it is open in a spreadsheet, the journal goes on growing."""
        if self._unsaved * _REWRITES >= len(filling.sheet.rows) or time.monotonic() >= self._next_save:
            with suppress(InputError):
                self.save(filling)

    def save(self, filling: Filling) -> None:
        """Rewrite the table and empty the journal, unless someone else has changed the table."""
        start, self._unsaved = time.monotonic(), 0
        kept = f"The new results are kept in {self._journal}, and the same call adds them to the table."
        try:
            if self._present_stamp() not in (self._stamp, None):
                raise InputError(f"{self.name} was changed while the runs were made, so it was not overwritten.")
            filling.drop_placeholder()
            try:
                filling.sheet.save(self.name, filling.errors)
            except KeyboardInterrupt:  # the new table may be in place
                self._stamp = self._present_stamp()
                raise
            self._stamp = self._present_stamp()
        except InputError as error:
            raise InputError(f"{error} {kept}" if self._journal.exists() else str(error)) from error
        finally:
            self._next_save = start + max(_LEAST_PAUSE, _PAUSE_OVER_WORK * (time.monotonic() - start))
        self._journal.unlink(missing_ok=True)
