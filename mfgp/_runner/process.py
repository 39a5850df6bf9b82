"""Start one run of a program under its guard, wait for it, and say how it ended."""

import math
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from mfgp._runner import guard
from mfgp._runner.printed import SHOWN_CHARACTERS
from mfgp._runner.workers import StoppedError, is_stopping

_TAIL_BYTES = 1 << 24
_POLL_SECONDS = 0.1


def execute(
    words: Sequence[str], folder: Path | None, out: IO[bytes], err: IO[bytes], timeout: float | None
) -> str | None:
    """Run a program, and return why it failed, or None.

    Its output goes to files, since pipes would fill up, or be held open by a child of the program.
    """
    if any("\0" in word for word in words):
        return "It failed: a value holds a null character, which no program can be given."
    try:
        os.fsencode("".join(words))
    except UnicodeError:
        return "It failed: a value has letters that this system's locale cannot pass to a program. Use a UTF-8 locale."
    if is_stopping():
        raise StoppedError
    guarded, apart = [sys.executable, "-I", "-S", guard.__file__, *words], guard.apart_from_the_terminal()
    with subprocess.Popen(guarded, stdin=subprocess.PIPE, stdout=out, stderr=err, cwd=folder, **apart) as child:
        in_time = _ends_in_time(child, timeout)
    if in_time and not child.returncode:
        return None
    said = (last_lines(err, 3) or last_lines(out, 1))[-SHOWN_CHARACTERS:]
    signalled = child.returncode - guard.SIGNALLED
    status = f"{child.returncode} (signal {signalled})" if 0 < signalled < 65 else child.returncode
    fault = f"It exited with status {status}" if in_time else f"It timed out after {timeout:g} s"
    return f"{fault}: {said}" if said else f"{fault}."


def _ends_in_time(child: "subprocess.Popen[bytes]", timeout: float | None) -> bool:
    """A thread waits for the child, since a wait with a timeout polls."""
    waiter, deadline = threading.Thread(target=child.wait), time.monotonic() + (timeout or math.inf)
    waiter.start()
    while waiter.is_alive() and (left := deadline - time.monotonic()) > 0:
        if is_stopping():
            raise StoppedError
        waiter.join(min(left, _POLL_SECONDS))
    return not waiter.is_alive()


def last_lines(stream: IO[bytes], count: int) -> str:
    """Return the last `count` lines that are not blank, joined into one with no control characters."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    lines = [line for line in stream.read().splitlines() if line.strip()][-count:]
    text = " ".join(line.decode("utf-8-sig", errors="replace").strip() for line in lines)
    return "".join(sign if sign.isprintable() else " " for sign in re.sub(r"\x1b\[[\d;]*\w", "", text))
