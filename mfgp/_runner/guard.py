"""Run one program, and kill it and all its children when it exits or when this script's standard input closes.

That input closes however mfgp dies. This file is run by its path and imports nothing of mfgp, so it starts quickly.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

CANNOT_START, SIGNALLED = 127, 128  # as a shell reports them
_SET_CHILD_SUBREAPER, _NEW_PROCESS_GROUP = 36, 0x200


def _adopt_orphans() -> None:
    """On Linux, become the parent of orphaned descendants, so that even detached ones can be killed."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def apart_from_the_terminal() -> dict:
    """Give the options of `Popen` that keep Ctrl-C from reaching a child, which would then seem to have failed."""
    return {"creationflags": _NEW_PROCESS_GROUP} if sys.platform == "win32" else {"start_new_session": True}


def _children() -> list[int]:
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            if int(status.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(status.parent.name))
    return found


def _kill_group(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
    else:
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _kill_orphans() -> None:
    with suppress(ChildProcessError, PermissionError):
        while sys.platform == "linux":
            os.waitpid(-1, os.WNOHANG)  # which raises when there are none
            for child in _children():
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def main(words: list[str]) -> int:
    _adopt_orphans()
    try:
        # Windows would look beside this interpreter first, and find a `python` that is not the environment's.
        path = shutil.which(words[0]) or words[0]
        program = subprocess.Popen([path, *words[1:]], stdin=subprocess.DEVNULL, **apart_from_the_terminal())
    except OSError as error:
        print(f"Cannot start {words[0]}: {error.strerror}.", file=sys.stderr)
        return CANNOT_START

    def watch() -> None:
        os.read(0, 1)
        _kill_group(program.pid)

    signal.signal(signal.SIGTERM, lambda *_: _kill_group(program.pid))
    threading.Thread(target=watch, daemon=True).start()
    status = program.wait()
    _kill_group(program.pid)
    _kill_orphans()
    return status if status >= 0 else SIGNALLED - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
