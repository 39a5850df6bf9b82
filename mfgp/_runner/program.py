"""A simulator that is an external program."""

import copy
import os
import shlex
import shutil
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from mfgp._base.caller import option
from mfgp._base.checks import positive_number
from mfgp._base.errors import InputError, RunError
from mfgp._runner import template as templates
from mfgp._runner.command import fields_in, filled, has_braces, seen_from, words_of
from mfgp._runner.mirror import mirror_for
from mfgp._runner.printed import UNNAMED, Outcome, not_finite, outcome_of, outcome_of_file
from mfgp._runner.process import execute, last_lines
from mfgp._runner.workers import StoppedError
from mfgp._tables.cells import quoted, spelt

PathLike = str | os.PathLike[str]


class Program:
    """An external program as a function, which `mfgp.run` and `mfgp.minimize` take as their simulator.

    Called with a dict of inputs, it makes one run, and returns a number or a dict of outputs. It reads those from the
    program's last line, which is one number or a JSON object. A list or a nested object gives an output for each
    entry, such as `temp[0]` or `tip.x`. No process of the run outlives the call.

    Args:
        command: Text such as `"python sim.py {staff} {seed}"`, or a list of words. Each `{name}` is replaced by that
            input, `{seed}` by the run's seed, and `{level}` by its level. No shell sees the command.
        template: A folder, or one file. Each run gets a copy to work in, in whose text files each `{name}` is filled
            in. Braces around other text stay. A script that the command names may also lie in the current folder.
        results: A file that the program writes in its folder, to read in place of its last line. It holds a number, a
            JSON object, lines such as `stress = 1.5` or `1.5 stress`, or a table.
        timeout: The seconds after which a run is ended, and counts as failed.
        folder: Where the runs' own folders are made, if there is a `template` or `results`. That of a failed run is
            kept, with what the program printed in `stdout.txt` and `stderr.txt`.
        keep: Keep the folders of the other runs too.

    Raises:
        InputError: If an argument is not valid.
        RunError: From a call, if the program fails, times out, or gives no result that can be read.

    Examples:
        >>> import sys
        >>> import mfgp
        >>> square = mfgp.Program([sys.executable, "-c", "print({x} ** 2)"])
        >>> square({"x": 3})
        9.0
    """

    def __init__(
        self,
        command: str | Sequence[PathLike],
        template: PathLike | None = None,
        results: PathLike | None = None,
        *,
        timeout: float | None = None,
        folder: PathLike = "mfgp-runs",
        keep: bool = False,
    ) -> None:
        self._words, self._keep = words_of(command), keep
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._template = None if template is None else Path(template).resolve()
        self._results, self._folder = None if results is None else Path(results), Path(folder).resolve()
        self._study: str | None = None  # set while runs without folders of their own are made at once
        if self._template is not None and not self._template.exists():
            raise InputError(f"{option('template')} {template} does not exist.", argument="template")
        if self._template is not None and self._folder.is_relative_to(self._template):
            fault = f"holds {self._folder}, where its copies would go. Give it a folder of its own."
            raise InputError(f"{option('template')} {template} {fault}", argument="template")
        if self._results is not None and (self._results.anchor or ".." in self._results.parts):
            fault = "must lie inside a run's folder, or the runs would share it."
            raise InputError(f"{option('results')} {results} {fault}", argument="results")

    def __repr__(self) -> str:
        return f"<Program: {shlex.join(self._words)}>"

    def __call__(self, x: Mapping[str, Any], level: Any = None, *, seed: int | None = None) -> Any:
        """Make one run, and return its one number or its dict of outputs."""
        if not hasattr(x, "items"):
            raise InputError(f"x must be a dict by input name, not {x!r}.", argument="x")
        given = {name: value for name, value in (("level", level), ("seed", seed)) if value is not None}
        values = {str(name): spelt(value) for name, value in (given | dict(x.items())).items()}
        has_folder = self._template is not None or self._results is not None
        outputs, error = self._in_own_folder(values) if has_folder else self._in_current_folder(values)
        if error is not None:
            raise RunError(error)
        return outputs.get(UNNAMED, outputs)

    def _in_current_folder(self, values: Mapping[str, str]) -> Outcome:
        words = filled(self._words, values)
        place: Any = mirror_for(self._study, Path.cwd()).folder() if self._study else nullcontext()
        with place as folder, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            error = execute(words, folder, out, err, self._timeout)
            return Outcome({}, error) if error else outcome_of(last_lines(out, 1))

    def _in_own_folder(self, values: Mapping[str, str]) -> Outcome:
        words, folder = filled(self._words, values), self._new_folder(values)
        words = [
            word if has_braces(own) else seen_from(folder, word) for word, own in zip(words, self._words, strict=True)
        ]
        try:
            with (folder / "stdout.txt").open("a+b") as out, (folder / "stderr.txt").open("a+b") as err:
                error, line = execute(words, folder, out, err, self._timeout), last_lines(out, 1)
        except StoppedError:  # it will be made again
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if error is None:
            outputs, error = outcome_of(line) if self._results is None else outcome_of_file(folder / self._results)
        if error is not None:
            raise RunError(f"{error} Its folder is {folder}.", folder=str(folder))
        # A result that is not finite may count as a failure, so its folder stays.
        if not self._keep and not not_finite(outputs):
            shutil.rmtree(folder, ignore_errors=True)
        return Outcome(outputs)

    def _new_folder(self, values: Mapping[str, str]) -> Path:
        seed = values.get("seed", "")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"run-{seed}-" if seed.isdecimal() else "run-", dir=self._folder))
            if self._template is not None:
                templates.fill(self._template, folder, values)
            # Those of a trial run in the template must never pass for this run's.
            for stale in {self._results or "stdout.txt", "stdout.txt", "stderr.txt"}:
                (folder / stale).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make a run's folder in {self._folder}: {error.strerror or error}.") from error
        return folder


def names_used(program: Program, names: Sequence[str]) -> set[str]:
    """Find which of the names a program is given, and refuse a command that has any other."""
    in_template = set() if program._template is None else templates.names_in(program._template, names)
    return set(fields_in(program._words, names).values()) | in_template


def require_runnable(program: Program) -> None:
    """Refuse, before any run, a program that this machine does not have."""
    first, template = program._words[0], program._template
    in_template = (
        template is not None and (template / first if template.is_dir() else template.parent / first).is_file()
    )
    if not (has_braces(first) or in_template or shutil.which(first)):
        raise InputError(
            f"{option('command')} starts with {quoted(first)}, which is not a program that can be run here."
        )


def kept_apart(program: Program) -> Program:
    """Copy a program for runs that are made at once, so that none of them reads the files of another."""
    apart = copy.copy(program)
    apart._study = uuid.uuid4().hex
    return apart
