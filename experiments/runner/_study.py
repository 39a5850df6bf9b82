"""One run of a study: it maps units of work, and writes into its folder."""

import argparse
import hashlib
import inspect
import io
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import mfgp
from experiments.runner._fingerprint import fingerprint
from experiments.runner._tables import markdown
from experiments.runner._units import Rows, generator, run_unit, saved_rows, unit_name
from experiments.runner._workers import as_finished

_UNIT_FORMAT = 1


class Study:
    def __init__(self, options: argparse.Namespace, executor: Executor | None) -> None:
        self.options = options
        self.seed: int = options.seed
        self.device: str = options.device
        self.quick: bool = options.quick
        self.out: Path = options.out
        self._executor = executor
        with _writing(self.out):  # find out now, and not after the first unit
            (self.out / "units").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.out / "units").close()

    def rng(self, name: str) -> np.random.Generator:
        """Random numbers for work outside the units, such as a test set. The same name gives the same numbers."""
        return generator(self.seed, name)

    def map(
        self, function: Callable[..., Any], cases: Iterable[Mapping[str, Any]] = ({},), /, **shared: Any
    ) -> pd.DataFrame:
        """Call `function(unit, **case, **shared)` for each case that is not yet saved, and gather all the rows.

        The function returns or yields dicts, or returns a data frame. The case's values, other than ranges, become the
        first columns. A unit's random numbers depend on the seed, the function's name and the case, and nothing else.
        """
        named = _by_name(function, cases, shared)
        settings = (_UNIT_FORMAT, mfgp.__version__, self.seed, self.device, self.quick, dict(sorted(shared.items())))
        stamp = fingerprint(function, *settings)
        paths = {
            name: self.out / "units" / f"{hashlib.sha256(f'{stamp} {name}'.encode()).hexdigest()[:32]}.json"
            for name in named
        }
        rows = {name: None if self.options.fresh else saved_rows(paths[name], name) for name in named}
        calls = {
            name: partial(run_unit, function, name, self.seed, self.device, self.quick, {**case, **shared})
            for name, case in named.items()
            if rows[name] is None
        }
        if self.options.fresh:  # or resuming this run would mix old units with new
            for path in paths.values():
                with _writing(path):
                    path.unlink(missing_ok=True)
        progress = tqdm(desc=function.__name__, total=len(named), initial=len(named) - len(calls), unit="unit")
        with progress, closing(as_finished(calls, self._executor)) as finished:
            try:
                for name, text in finished:
                    _write(paths[name], text.encode())
                    rows[name] = saved_rows(paths[name], name)
                    progress.update()
            except BrokenExecutor as error:
                raise mfgp.InputError(
                    "A worker died, perhaps for want of memory. Finished units are saved, and the same command resumes."
                ) from error
        return pd.DataFrame([row for name, case in named.items() for row in _labelled(rows[name] or [], case, name)])

    def csv(self, frame: pd.DataFrame, name: str = "raw") -> None:
        """Write NAME.csv."""
        _write(self.out / f"{name}.csv", frame.to_csv(index=any(frame.index.names), lineterminator="\n").encode())

    def table(self, frame: pd.DataFrame, name: str = "table", *, title: str | None = None) -> pd.DataFrame:
        """Write NAME.md, print it, and hand the frame back."""
        text = (f"{title}\n\n" if title else "") + markdown(frame)
        _write(self.out / f"{name}.md", text.encode())
        print(text, flush=True)
        return frame

    @contextmanager
    def figure(self, name: str = "figure", rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Yield axes as `Figure.subplots` does with these options, and then write NAME.png. No display is needed."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=options.pop("figsize", (1 + 4.5 * columns, 0.5 + 3.3 * rows)), layout="constrained")
        yield figure.subplots(rows, columns, **options)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        _write(self.out / f"{name}.png", image.getvalue())


def _by_name(
    function: Callable[..., Any], cases: Iterable[Mapping[str, Any]], shared: Mapping[str, Any]
) -> dict[str, Mapping[str, Any]]:
    if not inspect.isfunction(function) or function.__name__ == "<lambda>":
        raise mfgp.InputError("map needs a function made with def, since its name seeds the units.")
    named = {}
    for case in cases:
        if not isinstance(case, Mapping):
            raise mfgp.InputError(f"A case is {case!r}, but must be a dict of arguments. Use runner.grid(name=values).")
        name = unit_name(function, case)
        if name in named:
            raise mfgp.InputError(f"The case {name} is given twice. Number repeats with runner.blocks.")
        if both := sorted(case.keys() & shared.keys()):
            raise mfgp.InputError(f"{both[0]} is both in the cases and a keyword of map. Give it once.")
        named[name] = case
    return named


def _labelled(rows: Rows, case: Mapping[str, Any], name: str) -> Iterator[dict[str, Any]]:
    labels = {key: value for key, value in case.items() if not isinstance(value, range)}
    for row in rows:
        if clashes := [key for key in labels if key in row and not np.array_equal(row[key], labels[key])]:
            raise mfgp.InputError(f"The unit {name} gives another value for {clashes[0]}. Rename that column.")
        yield labels | row | labels


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise mfgp.InputError(f"Cannot write {path}: {error.strerror or error}. Choose another --out.") from error


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with _writing(path):
        try:
            with draft.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
