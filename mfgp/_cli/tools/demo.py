"""Simulate a queue, fit its short and long runs, write a report, and choose a service rate."""

import argparse
import hashlib
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import InputError
from mfgp._cli.models import fit, predict, report
from mfgp._cli.shared.arguments import Parser
from mfgp._cli.studies import best
from mfgp._tables.destination import check_output, write_table

_FILES = ("runs.csv", "points.csv", "model.mfgp", "predictions.csv", "report.html", "choice.csv")
_LONGEST_WAIT = 2.0
_RECORD = ".mfgp-demo"  # holds checksums, so that a later run recognises the files that it may replace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "where its files go (default: ./mfgp-demo)"
    parser.add_argument("folder", nargs="?", default="mfgp-demo", metavar="DIR", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from mfgp.queueing import _mm1

    folder = Path(arguments.folder)
    if str(folder).startswith("-"):
        folder = folder.absolute()  # or its files would be taken for flags
    runs, points, model, predictions, page, choice = (str(folder / name) for name in _FILES)
    _claim_folder(folder)
    with _recording_checksums(folder):
        print("An M/M/1 queue with arrival rate 1: how long is the mean wait at each service rate?")
        for level in _mm1.DESIGN:
            print(f"  {level.sites} rates, each with {level.runs} runs of {level.customers:,} customers")
        data = _mm1.thesis_runs()
        customers = np.array([level.customers for level in _mm1.DESIGN])[data["level"]]
        write_table(runs, {"service_rate": data["X"][:, 0], "customers": customers, "wait": data["y"]})
        write_table(points, {"service_rate": _mm1.grid()})
    with _recording_checksums(folder):
        _show_and_run(fit, runs, "--y", "wait", "--level", "customers", "-o", model)
        _show_and_run(predict, model, points, "-o", predictions)
        _compare_with_exact(predictions)
        _show_and_run(report, model, "-o", page)
        print(f"\nThe decision: what is the slowest service that keeps the mean wait under {_LONGEST_WAIT:g}?")
        _show_and_run(best, model, "--maximize", "wait", "--subject-to", f"wait<={_LONGEST_WAIT:g}", "-o", choice)
        _confirm(choice)


def _show_and_run(command: ModuleType, *words: str) -> None:
    """Print a command line, and run it."""
    print(f"\n$ mfgp {command.__name__.rpartition('.')[2]} {shlex.join(words)}", flush=True)
    parser = Parser()
    command.add_arguments(parser)
    command.run(parser.parse_args(words))


def _compare_with_exact(predictions: str) -> None:
    """Print the predictions beside the exact mean waits."""
    import numpy as np

    from mfgp._tables.table import open_table
    from mfgp.queueing._mm1 import exact_wait

    with open_table(predictions) as table:
        rate, mean, _, lower, upper = table.read().matrix(range(5)).T
    exact = exact_wait(rate)
    print("\n  service rate   exact  predicted  95% interval")
    for row in np.linspace(0, len(rate) - 1, 7).astype(int):
        print(f"  {rate[row]:12.2f}  {exact[row]:6.3f}  {mean[row]:9.3f}  {lower[row]:.3f} to {upper[row]:.3f}")
    print(f"\nRMSE against the exact 1/(x(x-1)) at {len(rate)} rates: {np.sqrt(np.mean((mean - exact) ** 2)):.4f}")
    print(f"The interval holds the exact value at {np.mean((lower <= exact) & (exact <= upper)):.0%} of them.")


def _confirm(choice: str) -> None:
    """Print the exact mean wait at the chosen rate, and the best rate that there is."""
    from mfgp._tables.table import open_table
    from mfgp.queueing._mm1 import exact_wait

    with open_table(choice) as table:
        rate = float(table.read().numbers(0)[0])
    wait, slowest = float(exact_wait(rate)), 0.5 + (0.25 + 1 / _LONGEST_WAIT) ** 0.5
    outcome = "keeps the limit" if wait <= _LONGEST_WAIT else "breaks the limit"
    print(f"\nThe exact mean wait at {rate:.3f} is {wait:.3f}, which {outcome}. The exact answer is {slowest:.3f}.")


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return f"{hashlib.file_digest(stream, 'sha256').hexdigest()}  {path.name}"


def _claim_folder(folder: Path) -> None:
    """Make the folder, and refuse it if the demo would replace anything but its own unchanged files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror or error}.") from error
    record = folder / _RECORD
    own = record.read_text("ascii", "replace").splitlines() if record.is_file() else []
    for path in (folder / name for name in _FILES):
        if os.path.lexists(path) and not (path.is_file() and _checksum(path) in own):
            raise InputError(
                f"{path} is not the demo's own, or has been changed. Move it, or give another folder: mfgp demo DIR."
            )
        check_output(str(path))


@contextmanager
def _recording_checksums(folder: Path) -> Iterator[None]:
    """Record the files' checksums after the block, even if it fails, so that the demo can be run again."""
    try:
        yield
    finally:
        with atomic_write(folder / _RECORD) as stream:
            stream.writelines(f"{_checksum(folder / name)}\n".encode() for name in _FILES if (folder / name).is_file())
