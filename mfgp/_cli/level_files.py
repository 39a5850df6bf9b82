"""Levels that each have a file of their own."""

import re
from collections.abc import Sequence
from pathlib import Path

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.labels import Label, find_label
from mfgp._data.levels import order_levels
from mfgp._tables.cells import folded, listed


def file_levels(paths: Sequence[str], given: list[str] | None) -> tuple[list[Label], list[Label]]:
    """Return each file's label, and the labels from the cheapest up."""
    names = _distinguishing_parts(paths)
    if given is None:
        try:
            # A shell's *.csv puts high before low.
            return names, list(order_levels(names, len(names), None)[0])
        except InputError:
            return names, names
    if len(given) != len(paths) or len(set(map(folded, given))) < len(given):
        raise InputError(
            f"--levels must give a different label to each of the {counted(len(paths), 'file')}, not {listed(given)}."
        )
    order: list[Label] = [*given]
    matched = [label for name in names if (label := find_label(str(name), order)) is not None]
    return (matched if len(set(matched)) == len(order) else order), order


def _distinguishing_parts(paths: Sequence[str]) -> list[Label]:
    """Label files by the parts of their paths that differ, or failing that by 0, 1, ...

    runs_low.csv and runs_high.csv give low and high, as do low/runs.csv and high/runs.csv.
    """
    for names in ([Path(path).stem for path in paths], [Path(path).resolve().parent.name for path in paths]):
        if len(set(map(folded, names))) == len(paths) and "-" not in paths:
            words = [re.split(r"[_\s-]+", name) for name in names]
            shared = set(words[0]).intersection(*words)
            short = ["_".join(word for word in own if word not in shared) for own in words]
            return [*(short if all(short) and len(set(map(folded, short))) == len(paths) else names)]
    return list(range(len(paths)))
