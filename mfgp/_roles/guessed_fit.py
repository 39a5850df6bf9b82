"""Guess the role of every column of a table, and the flags of `fit` that follow from those roles."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._roles.categories import holds_words
from mfgp._roles.inputs import IDENTIFIER, LEVEL_LABELS, MEANT_FOR, default_inputs, replication_numbers, words
from mfgp._roles.layout_inputs import not_inputs, outputs_after_grid, outputs_after_sample
from mfgp._roles.replications import check_pooling, find_outputs, groups_of
from mfgp._roles.responses import named_columns, stem
from mfgp._roles.stack import Stack
from mfgp._tables.cells import folded, one_spelling
from mfgp._tables.layout import Role

_MOST_OUTPUTS = 6
_FLAG_ROLES = {"--level": "level", "--count": "count of runs"}


@dataclass
class GuessedFit:
    numbers: dict[int, tuple[float, float]]  # the range of each numeric column
    roles: dict[int, str]
    inputs: list[int] = field(default_factory=list)
    runs: list[int] = field(default_factory=list)  # at each site
    flags: list[str] = field(default_factory=list)  # none if no fit can be guessed
    doubts: list[str] = field(default_factory=list)


def _as_list(names: list[str]) -> str:
    """Join names into the text that `name_list` splits."""
    csv.writer(text := io.StringIO(), lineterminator="").writerow(names)
    return text.getvalue()


def _numeric(rows: Stack, doubts: list[str]) -> dict[int, Array]:
    values = {}
    for column in rows.table.named():
        if any(texts := rows.texts(column)) and not holds_words(texts):
            try:
                values[column] = rows.numbers(column, empty_is_nan=True)
            except InputError as error:
                if rows.table.role(column) not in (Role.RUN, Role.RECORD):
                    doubts.append(str(error))
    return values


def _flagged(rows: Stack, values: dict[int, Array]) -> dict[str, int]:
    """Find the columns whose names or labels suggest a flag, such as --level or --noise-sd."""
    found: dict[str, int] = {}
    for column, name in rows.table.named().items():
        for flag, names in (MEANT_FOR | {"--count": MEANT_FOR["--count"] + "|n"}).items():
            is_level = flag == "--level" and set(map(folded, set(rows.texts(column)))) - {"medium"} in LEVEL_LABELS
            if not rows.table.role(column) and (is_level or (column in values and re.fullmatch(names, words(name)))):
                found.setdefault(flag, column)
    spreads = [flag for flag in ("--noise-var", "--noise-se", "--noise-sd") if flag in found]
    has_spread = spreads and (spreads != ["--noise-sd"] or "--count" in found)
    wanted = {"--level", spreads[0], "--count"} if has_spread else {"--level"}
    return {flag: column for flag, column in found.items() if flag in wanted}


def _replications(rows: Stack, free: list[int]) -> list[int]:
    """Find the last group of numbered columns, such as rep1 and rep2, if they can be replications."""
    stems = [stem(rows.table.names[column]) for column in free]
    columns = [column for column, own in zip(free, stems, strict=True) if own == stems[-1] and own not in (None, "col")]
    with suppress(InputError):
        if 1 < len(columns) < len(rows.table.named()) and not check_pooling(rows, columns):
            return columns
    return []


def _outputs(rows: Stack, values: dict[int, Array], free: list[int], labels: list[list[str]]) -> list[int]:
    stated = [column for column, what in not_inputs(rows, ()).items() if what == "an output" and column in values]
    full = {column: values[column] for column in free if not np.isnan(values[column]).any()}
    if not stated and full:
        stated = (
            outputs_after_grid(full)
            or find_outputs(full, labels, replication_numbers(rows))[0]
            or outputs_after_sample(full)
        )
    return sorted(stated) or free[-1:]


def guess_fit(rows: Stack, y: str | None) -> GuessedFit:
    table, doubts = rows.table, list[str]()
    values = _numeric(rows, doubts)
    roles = {column: str(role) for column in table.named() if (role := table.role(column))}
    roles |= {
        one: "id" for one, name in table.named().items() if one not in roles and IDENTIFIER.fullmatch(words(name))
    }
    guess = GuessedFit({one: (np.nanmin(own), np.nanmax(own)) for one, own in values.items()}, roles, doubts=doubts)
    flagged = _flagged(rows, values)
    free = [column for column in values if column not in (*roles, *flagged.values())]
    labels = [rows.texts(one) for one in table.named() if one not in values and one not in roles]
    labels = [texts for texts in labels if 2 * len(set(texts)) <= len(texts)]
    labels += map(rows.texts, table.with_role(Role.STEP))
    pooled = named_columns(table, y, "--y") if y else _replications(rows, free) if free else []
    outputs = pooled or _outputs(rows, values, free, labels)
    roles |= dict.fromkeys(outputs, "replication of the output" if len(pooled) > 1 else "output")
    roles |= {column: _FLAG_ROLES.get(flag, "spread of the output") for flag, column in flagged.items()}
    varying = [one for one in outputs if one in values and np.nanmax(values[one]) > np.nanmin(values[one])]
    gaps = {one: np.isnan(values[one]).sum() for one in varying}
    whole = [one for one in varying if gaps[one] == min(gaps.values())]
    chosen = pooled or whole[: 1 if flagged.keys() - {"--level"} else _MOST_OUTPUTS]
    if not chosen:
        doubts.append("No column looks like a response, so there is no fit to suggest.")
        return guess
    rows = rows.where([any(cells) for cells in zip(*map(rows.texts, chosen), strict=True)])
    level = rows.texts(flagged["--level"]) if "--level" in flagged else None
    try:
        guess.inputs, unsure = default_inputs(rows, {*outputs, *flagged.values()}, level, outputs)
    except InputError as error:
        doubts.append(str(error))
        return guess
    doubts += unsure
    roles |= {one: "input, not used" for one, role in roles.items() if role == "input" and one not in guess.inputs}
    for column in guess.inputs:
        kind = "input, time step" if table.role(column) == Role.STEP else "input"
        roles[column] = kind if column in values else f"{kind}, categories"
    keys = [rows.numbers(one) if one in values else one_spelling(rows.texts(one)) for one in guess.inputs]
    sites = groups_of([*keys, *filter(None, [level])], len(rows))
    filled = sum(np.array(rows.texts(one)) != "" for one in (pooled or chosen[:1]))
    guess.runs = list(Counter(np.repeat(sites, filled).tolist()).values())
    names = [table.names[column] for column in chosen]
    guess.flags = ["--x", _as_list([table.names[column] for column in guess.inputs])]
    guess.flags += ["--y" if pooled or len(names) == 1 else "--outputs", _as_list(names) if names[1:] else names[0]]
    guess.flags += [word for flag, column in flagged.items() for word in (flag, table.names[column])]
    return guess
