"""Run the user's simulator as an external program, and read the outputs that it prints."""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from mfgp._base.errors import InputError
from mfgp._cli import guard
from mfgp._tables.cells import listed, quoted, to_number
from mfgp._tables.header import Header, suggestion

UNNAMED = ""  # the name of an output that is printed as one bare number
_BRACES = re.compile(r"(?<!\$)\{([^{}]+)\}")
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")
_SHELL_WORDS = {"|", "||", "&&", "&", ">", ">>", "<", "2>", "2>&1"}
_TAIL_BYTES, _ERROR_CHARACTERS = 1 << 24, 500
_POLL_SECONDS = 0.1


class StoppedError(Exception):
    """Reports that a run was ended because mfgp is stopping, which is no fault of the simulator."""


class Outcome(NamedTuple):
    outputs: dict[str, float | str]  # NaN for null
    error: str | None = None


@dataclass(frozen=True)
class Program:
    words: tuple[str, ...]
    fields: Mapping[str, str]  # from the text in each pair of braces to the input that it names
    timeout: float | None

    @classmethod
    def of(cls, command: str, names: Sequence[str], timeout: float | None, *, local: bool) -> "Program":
        """Parse --command, in which any of `names` may stand in braces. Other braces, as in JSON, stay."""
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise InputError(f"--command cannot be split into words: {str(error).lower()}.") from None
        if not words:
            raise InputError("--command is empty. Give one such as 'python sim.py {staff} {seed}'.")
        for word in _SHELL_WORDS.intersection(words):
            raise InputError(f"--command holds {word!r}, but no shell runs it. Put the pipeline in a script.")
        header, fields = Header("--command", list(dict.fromkeys(names))), {}
        for field in (field for word in words for field in _BRACES.findall(word)):
            if header.places(field):
                fields[field] = header.names[header.find(field, "is in braces")]
            elif _LIKE_A_NAME.fullmatch(field):
                raise InputError(
                    f"--command has {{{field}}}, which is not known. {suggestion(field, names)}"
                    f"It may have {listed(header.named().values())}."
                )
        if local and not _BRACES.search(words[0]) and not shutil.which(words[0]):
            raise InputError(f"--command starts with {quoted(words[0])}, which is not a program that can be run here.")
        return cls(tuple(words), fields, timeout)

    def takes(self, name: str) -> bool:
        return name in self.fields.values()

    def run(self, values: Mapping[str, object], is_stopping: Callable[[], bool]) -> Outcome:
        def filled(braces: re.Match[str]) -> str:
            return str(values[self.fields[braces[1]]]) if braces[1] in self.fields else braces[0]

        words = [sys.executable, "-I", "-S", guard.__file__, *(_BRACES.sub(filled, word) for word in self.words)]
        if any("\0" in word for word in words):
            return Outcome({}, "A value holds a null character, which no program can be given.")
        if is_stopping():
            raise StoppedError
        # Files and not pipes, which would fill up, or be held open by a child of the program.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            with subprocess.Popen(
                words, stdin=subprocess.PIPE, stdout=out, stderr=err, start_new_session=True
            ) as child:
                in_time = self._wait(child, is_stopping)
            if in_time and not child.returncode:
                return outcome_of(_last_lines(out, 1))
            said = (_last_lines(err, 3) or _last_lines(out, 1))[-_ERROR_CHARACTERS:]
        signalled = child.returncode - guard.SIGNALLED
        status = f"{child.returncode} (signal {signalled})" if 0 < signalled < 65 else child.returncode
        fault = f"It exited with status {status}" if in_time else f"It timed out after {self.timeout:g} s"
        return Outcome({}, f"{fault}: {said}" if said else f"{fault}.")

    def _wait(self, child: "subprocess.Popen[bytes]", is_stopping: Callable[[], bool]) -> bool:
        """Tell whether the child ends in time. A thread waits for it, since a wait with a timeout polls."""
        waiter, deadline = threading.Thread(target=child.wait), time.monotonic() + (self.timeout or math.inf)
        waiter.start()
        while waiter.is_alive() and (left := deadline - time.monotonic()) > 0:
            if is_stopping():
                raise StoppedError
            waiter.join(min(left, _POLL_SECONDS))
        return not waiter.is_alive()


def _last_lines(stream: IO[bytes], count: int) -> str:
    """Return the last `count` lines that are not blank, joined into one with no control characters."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    lines = [line for line in stream.read().splitlines() if line.strip()][-count:]
    text = " ".join(line.decode("utf-8-sig", errors="replace").strip() for line in lines)
    return "".join(sign if sign.isprintable() else " " for sign in re.sub(r"\x1b\[[\d;]*\w", "", text))


def _value(printed: Any) -> float | str | None:
    """Convert one JSON value to a number or text, or return None for a list or an object."""
    if isinstance(printed, str):
        return printed if (value := to_number(printed, ".")) is None else value
    with suppress(TypeError, OverflowError):
        return math.nan if printed is None else float(printed)
    return None


def outcome_of(line: str) -> Outcome:
    """Read the outputs from a program's last line, which is one number or a JSON object."""
    if (lone := to_number(line, ".")) is not None:
        return Outcome({UNNAMED: lone})
    with suppress(ValueError, RecursionError):
        if isinstance(printed := json.loads(line), dict):
            outputs = {name: value for name, one in printed.items() if name and (value := _value(one)) is not None}
            if any(isinstance(value, float) for value in outputs.values()):
                return Outcome(outputs)
    shown = repr(line[:_ERROR_CHARACTERS])
    return Outcome(
        {}, f"Its last line is not a number or a JSON object of them: {shown}" if line else "It printed nothing."
    )
