"""Choose the input columns when `--x` does not name them."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._roles.categories import holds_words, is_remark, why_not_an_input
from mfgp._roles.labels import AnyRows
from mfgp._roles.layout_inputs import is_grid, not_inputs, note_left_out, outputs_after_grid, outputs_after_sample
from mfgp._roles.replications import find_outputs
from mfgp._roles.responses import stem
from mfgp._roles.stack import Stack
from mfgp._tables.cells import folded, is_date, listed, looks_numeric, one_spelling, quoted
from mfgp._tables.header import Header
from mfgp._tables.layout import Role

MOST_DEFAULT_INPUTS = 100

_COUNTED = "rep|repl|replica|replicate|replication|repetition|repeat|run|trial|row|obs|observation|sample|scenario"
_COUNTED += "|experiment|case|sim|simulation|job|iter|iteration|stream|seed"
_SUFFIX = "id|no|nr|num|number|index|idx"
IDENTIFIER = re.compile(rf"({_COUNTED}) ?({_SUFFIX})?|id|index|idx|no|nr|#|.* id|(random|rng) ?seed|rng")
_NUMBERS_REPLICATIONS = re.compile(
    rf"(rep|repl|replica|replicate|replication|repetition|repeat|trial|seed) ?({_SUFFIX})?"
)
_REPLICATION = re.compile(r"(.* )?(rep|repl|replica|replicate|replication|repetition|run|trial|seed)")
MEANT_FOR = {
    "--level": "level|fidelity",
    "--noise-var": "noise var|variance|var",
    "--noise-sd": "sd|std|stdev|std dev|stddev|standard deviation",
    "--noise-se": "se|sem|stderr|std err|std error|standard error",
    "--count": "count|reps|replications|runs|n reps|n runs",
}
LEVEL_LABELS = ({"low", "high"}, {"coarse", "fine"}, {"sim", "real"})
_SHORTEST_COUNT = 5  # fewer rows count up by chance
_TEXT = "it holds text"
_REMEDY = "Name the inputs with --x."


def default_inputs(
    rows: Stack,
    named: Collection[int],
    level: Sequence[object] | None,
    responses: Sequence[int] = (),
    categorical: Collection[int] = (),
    with_text: bool = True,
) -> tuple[list[int], list[str]]:
    """Choose as inputs the columns that are not `named` and do not merely number or describe the runs.

    The second result lists the doubts: warnings about the choices that may be wrong.
    """
    table, taken = rows.table, {*named, *categorical}
    ruled_out = {column: reason for column, reason in not_inputs(rows, responses).items() if column not in taken}
    note_left_out(rows, ruled_out)
    stated = [
        one for one in table.with_role(Role.INPUT) + table.with_role(Role.STEP) if one not in {*taken, *ruled_out}
    ]
    values, worded = _columns_by_kind(rows, {*taken, *ruled_out, *stated})
    if len(values) > MOST_DEFAULT_INPUTS:
        raise InputError(f"{table.name} has {len(values):,} columns that could be inputs, which is too many. {_REMEDY}")
    factors, doubts = _choose_factors(rows, worded, list(values.values()), level, with_text)
    factors += [*categorical, *stated]
    if values:
        doubts += _drop_outputs(rows, values, [*map(rows.texts, factors), *([] if level is None else [level])])
    if not values and not factors:
        raise InputError(f"{table.name} has no numeric column left to be an input. {_REMEDY}")

    groups = [np.array(one_spelling(rows.texts(column))) for column in factors]
    for column, own in values.items():
        name, others = table.names[column], [*(other for place, other in values.items() if place != column), *groups]
        if len(values) > 1 and len(own) >= _SHORTEST_COUNT and own[0] in (0, 1) and _counts_rows(own, rows.lines):
            raise InputError(f"{table.name}: column {quoted(name)} counts the rows, so it may be a run id. {_REMEDY}")
        if others and _counts_within(own, others if level is None else [*others, np.array(level)]):
            doubts.append(
                f"The input {quoted(name)} counts up wherever the other inputs repeat. "
                "If it is a replication number, name the real inputs with --x."
            )
        if stem(name) not in (None, "", "col") and any(stem(name) == stem(table.names[one]) for one in responses):
            doubts.append(
                f"The input {quoted(name)} is named like the response. If it is a replication, add it to --y."
            )
    inputs = sorted([*values, *factors])
    for column in inputs:
        labels = set(map(folded, rows.texts(column))) - {"medium"} if column in factors and level is None else None
        for flag, names in MEANT_FOR.items():
            if re.fullmatch(names, words(table.names[column])) or (flag == "--level" and labels in LEVEL_LABELS):
                doubts.append(f"The column {table.title(column)} was taken as an input. Was it meant for {flag}?")
    note_inputs(table, inputs)
    return inputs, doubts


def replication_numbers(rows: Stack) -> list[str] | None:
    """Return the cells of a column that seems to number the replications, or None if there is none."""
    named = [column for column, name in rows.table.named().items() if _NUMBERS_REPLICATIONS.fullmatch(words(name))]
    return next(map(rows.texts, rows.table.with_role(Role.REPLICATION) + named), None)


def _drop_outputs(rows: Stack, values: dict[int, Array], labels: list[Sequence[object]]) -> list[str]:
    """Remove from `values` the columns that are surely other outputs, and return warnings about uncertain ones."""
    table = rows.table
    outputs, is_sure = find_outputs(values, labels, replication_numbers(rows))
    names = listed(table.names[column] for column in outputs)
    if outputs and not is_sure:
        return [
            f"Took {names} among the inputs, but the values differ where the other inputs repeat, as an output's "
            "would between replications. If so, name the real inputs with --x."
        ]
    doubts = []
    if outputs:
        doubts = [f"Left out {names}, since the values differ between replications. --x can name any input among them."]
    elif table.inputs_first:
        outputs = outputs_after_grid(values) or outputs_after_sample(values)
        note_left_out(rows, dict.fromkeys(outputs, "an output"))
        kept = {column: own for column, own in values.items() if column not in outputs}
        if len(values) > 1 and not (len(kept) > 1 and is_grid(kept)):
            doubts = ["The file does not say where its inputs end. If those taken are wrong, name them with --x."]
    for column in outputs:
        del values[column]
    return doubts


def note_inputs(table: Header, inputs: Sequence[int]) -> None:
    """Note which columns were taken as inputs."""
    table.notes.append(f"Took as inputs: {listed((table.names[column] for column in inputs), len(inputs))}.")


def _columns_by_kind(rows: AnyRows, named: Collection[int]) -> tuple[dict[int, Array], list[int]]:
    """Return the numeric columns with their values, and the columns of text."""
    table, values, worded = rows.table, {}, []
    for column, name in enumerate(table.names):
        texts = [] if column in named else rows.texts(column)
        if column in named or not (name or any(texts)):
            continue
        reason, dated = reason_to_leave(name, column, set(texts)), all(is_date(text) for text in set(texts) if text)
        remarks = is_remark(words(name)) and not all(looks_numeric(text) for text in set(texts) if text)
        if name and any(texts) and (holds_words(texts) or remarks or dated):
            worded.append(column)
        elif reason and not (name and reason == _TEXT):
            table.notes.append(f"Left out column {table.title(column)}: {reason}.")
        elif not name:
            raise InputError(f"{table.name}: column {column + 1} has numbers but no name. Name it, or give --x.")
        elif _REPLICATION.fullmatch(words(stem(name) or "")):
            raise InputError(
                f"{table.name}: column {quoted(name)} seems to hold a replication. To take all such columns as the "
                f"response, give --y {quoted(stem(name) or '')}. Otherwise name the inputs with --x."
            )
        else:
            table.find(name, "is an input")  # refuses a name that two columns have
            try:
                values[column] = rows.numbers(column)
            except InputError as error:
                raise InputError(f"{error} If this column is not an input, name the inputs with --x.") from None
    return values, worded


def _choose_factors(
    rows: AnyRows, columns: list[int], numeric: list[Array], level: Sequence[object] | None, allowed: bool
) -> tuple[list[int], list[str]]:
    """Choose the text columns that look like inputs, and warn of each that was taken or nearly taken."""
    table, factors, doubts = rows.table, [], []
    sites = list(zip([0] * len(rows), *numeric, strict=True)) if columns else []
    for column in columns:
        name, texts = table.names[column], rows.texts(column)
        verdict = why_not_an_input(words(name), texts, sites, level or [0] * len(rows))
        if verdict is None and allowed:
            factors.append(table.find(name, "is an input"))
            labels = listed(sorted(set(one_spelling(texts)) - {""}), 6)
            doubts.append(
                f"Took column {quoted(name)} as an input with the categories {labels}. "
                "If it is not one, name the inputs with --x."
            )
        elif verdict is None:
            doubts.append(f"Left out column {quoted(name)}: it holds text, and only --model kriging takes categories.")
        elif verdict.doubtful:
            doubts.append(f"Left out column {quoted(name)}: {verdict.reason}. If it is an input, name it in --x.")
        else:
            table.notes.append(f"Left out column {quoted(name)}: {verdict.reason}.")
    return factors, doubts


def words(name: str) -> str:
    """Split a name into plain words: RunID, run_id and 'Run #' become 'run id', 'run id' and 'run'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", folded(spaced)).strip() or name


def reason_to_leave(name: str, column: int, texts: set[str]) -> str | None:
    """Say why a column is not a numeric input, or return None if it may be one."""
    if not any(texts):
        return "it is empty"
    # One number is enough: a numeric column with bad cells must be an error, not a missing input.
    if not any(map(looks_numeric, texts)):
        return _TEXT
    if not name and column == 0:
        return "it has no name, so it was taken for an index"
    if IDENTIFIER.fullmatch(words(name)) and all(re.fullmatch(r"(-?\d+([.,]0*)?)?", text) for text in texts):
        return "it looks like a replication number or run id (--x can name it as an input)"
    return None


def _counts_rows(values: Array, lines: Sequence[int]) -> bool:
    """Tell whether values go up by one each row, or by more where rows were dropped."""
    steps = np.diff(values)
    return bool(((steps == 1) | (steps == np.diff(lines))).all())


def _counts_within(values: Array, keys: list[Array]) -> bool:
    """Tell whether values count 1, 2, 3 within each group of `keys`, as replication numbers do."""
    if values.min() not in (0, 1) or (values % 1).any() or values.max() < 2:
        return False
    groups = pd.Series(values).groupby(keys)
    sizes = groups.size()
    return bool((groups.nunique() == sizes).all() and sizes.max() == np.ptp(values) + 1)
