"""Read the labels of fidelity levels from a column, from a flag, or from the names of the files."""

import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._data.levels import Order, order_levels
from mfgp._roles.stack import Stack
from mfgp._tables.cells import folded, is_error, listed, looks_numeric, number_fault, one_spelling, quoted, to_number
from mfgp._tables.rows import Rows

Label = int | float | str
AnyRows = Rows | Stack


def find_label(text: str, labels: Sequence[Label]) -> Label | None:
    """Find the label that `text` spells: exactly, in another letter case, or as another form of the number."""
    if text in labels:
        return text
    number = to_number(text, ".")
    return next((one for one in labels if one == number or folded(str(one)) == folded(text)), None)


def without_zero_decimals(label: str) -> str:
    """Turn 3.0 or 3,00 into 3, so that they are one label. Other text stays as it is."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", label)


def filled_texts(rows: AnyRows, column: int, what: str) -> list[str]:
    """Return a column of labels, refusing an empty cell. `what` is what each row needs, such as "a level"."""
    texts = rows.texts(column)
    if "" in texts:
        raise rows.error(texts.index(""), column, f"the cell is empty. Give every row {what}.")
    return texts


def read_levels(rows: AnyRows, column: int, order: list[str] | None) -> tuple[list[Label], Order | None]:
    """Read each row's level, and return the order from `--levels` in the same spelling."""
    texts = filled_texts(rows, column, "a level")
    if failed := next(filter(is_error, dict.fromkeys(texts)), None):
        raise rows.error(texts.index(failed), column, number_fault(failed, "."))
    numeric = {text: looks_numeric(text) for text in set(texts)}
    labels: list[Label]
    if all(numeric.values()) or (order is None and 2 * sum(map(numeric.__getitem__, texts)) > len(texts)):
        labels = [int(value) if value.is_integer() else value for value in rows.numbers(column).tolist()]
    else:
        labels = [*one_spelling(texts)]
    if order is None:
        return labels, None

    present = list(dict.fromkeys(labels))
    groups = [[text] if find_label(text, present) is not None else _unordered(text) for text in order]
    found = [[label for text in group if (label := find_label(text, present)) is not None] for group in groups]
    ordered = list(chain(*found))
    if len(set(ordered)) < len(ordered):
        raise InputError(f"--levels must list each label once, cheapest first, not {listed(order)}.")
    for label in present:
        if label not in ordered:
            row = labels.index(label)
            raise rows.error(row, column, f"{quoted(texts[row])} is not among --levels {listed(order)}.")
    if absent := [text for text in chain(*groups) if find_label(text, present) is None]:
        rows.table.notes.append(f"No row has the level {listed(absent)}.")
    return labels, _as_option(found)


def _unordered(text: str) -> list[str]:
    """Split panel+euler into labels that have no order among them."""
    return [part.strip() for part in text.split("+") if part.strip()] or [text]


def _as_option(groups: Sequence[Sequence[Label]]) -> Order:
    return [group if len(group) > 1 else group[0] for group in groups if group]


def level_named(text: str | None, trained: Sequence[Label]) -> Label:
    label = trained[-1] if text is None else find_label(text, trained)
    if label is None:
        raise InputError(f"--level {text} is not a level of this model, which has {', '.join(map(repr, trained))}.")
    return label


def file_levels(paths: Sequence[str], given: list[str] | None) -> tuple[list[Label], Order]:
    """Label files that each hold one level. Return each file's label, and the labels from the cheapest up."""
    names = _distinguishing_parts(paths)
    if given is None:
        try:
            # A shell's *.csv puts high before low.
            return names, list(order_levels(names, len(names), None)[0])
        except InputError:
            return names, names
    groups = [[text] if len(given) == len(paths) else _unordered(text) for text in given]
    texts = list(chain(*groups))
    if len(texts) != len(paths) or len(set(map(folded, texts))) < len(texts):
        raise InputError(
            f"--levels must give a different label to each of the {counted(len(paths), 'file')}, not {listed(given)}."
        )
    order: list[Label] = [*texts]
    matched = [label for name in names if (label := find_label(str(name), order)) is not None]
    return (matched if len(set(matched)) == len(order) else order), _as_option(groups)


def _distinguishing_parts(paths: Sequence[str]) -> list[Label]:
    """Label files by the parts of their paths that differ, or failing that by 0, 1, ...

    runs_low.csv and runs_high.csv give low and high, as do low/runs.csv and high/runs.csv.
    """
    for names in ([Path(path).stem for path in paths], [Path(path).resolve().parent.name for path in paths]):
        if len(set(map(folded, names))) == len(paths) and "standard input" not in paths:
            words = [re.split(r"[_\s-]+", name) for name in names]
            shared = set(words[0]).intersection(*words)
            short = ["_".join(word for word in own if word not in shared) for own in words]
            return [*(short if all(short) and len(set(map(folded, short))) == len(paths) else names)]
    return list(range(len(paths)))
