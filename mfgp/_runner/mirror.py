"""Keep programs that run at once in the current folder from reading each other's files.

Each run works in a temporary mirror of that folder, which has copies of the small files and links to the rest. What the
run wrote is then carried back, so the folder ends much as if the runs had been made one after another.
"""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from mfgp._base.caller import option
from mfgp._base.errors import InputError

_LARGEST_COPY, _MOST_BYTES, _MOST_COPIES = 1 << 20, 1 << 24, 500
_SMALL_FOLDER, _DEEPEST = 32, 2  # a subfolder with more entries, or one that lies deeper, is linked


def _newest_first(folder: Path) -> list[Path]:
    """List a folder. The files that a program rewrites are among the newest."""
    entries = []
    with suppress(OSError):
        for entry in folder.iterdir():
            with suppress(OSError):  # a broken link, or a file that has just gone
                entries.append((entry.stat().st_mtime, entry))
    return [entry for _, entry in sorted(entries, reverse=True)]


def _link(link: Path, target: Path) -> None:
    try:
        link.symlink_to(target, target_is_directory=target.is_dir())
    except OSError as error:
        raise InputError(
            f"Runs that are made at once each need a folder, and {target} cannot be linked into one "
            f"({error.strerror}). Give a {option('template')} with the files that the program needs."
        ) from error


class Mirror:
    """What a folder held when a study began. Paths are relative to it."""

    def __init__(self, home: Path) -> None:
        self._home, self._lock, self._bytes = home, threading.Lock(), 0
        self._folders, self._copied, self._linked = list[Path](), set[Path](), list[Path]()
        self._survey(Path(), _newest_first(home))
        # The mirrors lie among links to the folder's neighbours, so that ../data is found.
        self._parent = tempfile.mkdtemp(prefix="mfgp-")
        weakref.finalize(self, shutil.rmtree, self._parent, ignore_errors=True)
        for neighbour in _newest_first(home.parent):
            with suppress(InputError):
                _link(Path(self._parent, neighbour.name), neighbour)

    def _survey(self, folder: Path, entries: list[Path]) -> None:
        for entry in sorted(entries, key=Path.is_dir):
            path, has_room = folder / entry.name, len(self._copied) < _MOST_COPIES and self._bytes < _MOST_BYTES
            if has_room and self._is_small(entry):
                self._copied.add(path)
                self._bytes += entry.stat().st_size
            elif has_room and self._may_descend(entry, path) and len(inner := _newest_first(entry)) <= _SMALL_FOLDER:
                self._folders.append(path)
                self._survey(path, inner)
            else:
                self._linked.append(path)

    @staticmethod
    def _is_small(file: Path) -> bool:
        return file.is_file() and os.access(file, os.R_OK) and file.stat().st_size <= _LARGEST_COPY

    @staticmethod
    def _may_descend(entry: Path, path: Path) -> bool:
        is_tool = entry.name.startswith(".") or (entry / "pyvenv.cfg").exists()  # these find their parts by their path
        return entry.is_dir() and not entry.is_symlink() and len(path.parts) <= _DEEPEST and not is_tool

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """Yield a fresh mirror, and afterwards carry back what was written in it."""
        with tempfile.TemporaryDirectory(dir=self._parent, ignore_cleanup_errors=True) as name:
            mirror, before = Path(name), {}
            for path in self._folders:
                (mirror / path).mkdir()
            for path in self._linked:
                _link(mirror / path, self._home / path)
            with self._lock:
                for path in self._copied:
                    with suppress(FileNotFoundError):
                        copy = Path(shutil.copy2(self._home / path, mirror / path))
                        before[path] = copy.read_bytes()
            try:
                yield mirror
            finally:
                with self._lock:
                    for inner, _, files in os.walk(mirror):
                        for file in (Path(inner, one) for one in files if not Path(inner, one).is_symlink()):
                            self._carry_back(file, file.relative_to(mirror), before)

    def _carry_back(self, file: Path, path: Path, before: dict[Path, bytes]) -> None:
        """Append what a run added to the end of a file, as it would to a log. Otherwise replace the file."""
        target, old = self._home / path, before.get(path, b"")
        if (path in before or target.is_file()) and file.stat().st_size <= len(old) + _LARGEST_COPY:
            if (new := file.read_bytes()) == old:
                return
            if new.startswith(old) and path.parent in (Path(), *self._folders):
                self._copied.add(path)  # from now on, a run that rewrites it can be told from one that adds to it
                with target.open("ab") as stream:
                    stream.write(new[len(old) :])
                return
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)


@lru_cache(maxsize=4)
def mirror_for(study: str, home: Path) -> Mirror:
    """Survey a folder once for each study, in each process that makes its runs."""
    return Mirror(home)
