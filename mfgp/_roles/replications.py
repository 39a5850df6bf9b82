"""Detect whether rows or columns of a table are replications of one another."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._roles.stack import Stack
from mfgp._tables.cells import folded, listed, quoted, to_number
from mfgp._tables.layout import Role

_CLOCK = re.compile(r"\[?((time ?_?|sim ?_?)?(steps?|ticks?|time)|t|day|epoch|period)\]?( ?[(\[].*)?")
_NUMBERING = re.compile(r"\d+|\b([a-z]|first|second|third|fourth|fifth|one|two|three|four|five)$")
_REPLICATED = re.compile(r"(?<![a-z])(rep|run|trial|seed|sample|stream|obs|r\d)")
_SURE = 1e-3


def groups_of(columns: Sequence[Any], rows: int) -> Indices:
    """Number the distinct rows from 0, in the order that they appear."""
    group = np.zeros(rows, dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(np.asarray(column), use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


def rows_by_group(columns: Sequence[Any], rows: int) -> list[Indices]:
    """List the rows that agree in every column, group by group, in the order that the groups appear."""
    group = groups_of(columns, rows)
    return np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])


def count_of(group: Indices) -> int:
    return int(group.max(initial=-1)) + 1


def varies_within(group: Indices, values: Any) -> bool:
    return count_of(groups_of([group, values], len(group))) > count_of(group)


def _is_factor(group: Indices, values: Array) -> bool:
    """Tell whether most groups have the same set of values, as they do for an input of a factorial design."""
    sets = Counter(pd.Series(values).groupby(group).agg(frozenset))
    (usual, count), *_ = sets.most_common(1)
    return len(usual) > 1 and count >= 0.7 * sets.total()


def _depends_on_group(group: Indices, values: Array) -> bool:
    """Test whether the values depend on the group, as an output does, by an analysis of variance of ranks.

    Equal values in a group count once. An input's replications would otherwise pass for evidence.
    """
    distinct = np.unique(groups_of([group, values], len(group)), return_index=True)[1]
    group, values = group[distinct], values[distinct]
    ranks, count = pd.Series(values).rank(), count_of(group)
    within = ((ranks - ranks.groupby(group).transform("mean")) ** 2).sum() / (len(group) - count)
    between = (ranks.var() * (len(group) - 1) - within * (len(group) - count)) / (count - 1)
    return bool(fdtrc(count - 1, len(group) - count, between / (within + 1e-300)) < _SURE)


def find_outputs(values: Mapping[int, Array], labels: Sequence[Any], numbering: Any) -> tuple[list[int], bool]:
    """Find the numeric columns that differ between replications, and tell whether that finding is certain.

    `labels` are the other inputs. `numbering` is a column that may number the replications, or None.
    """
    size, order = len(next(iter(values.values()))), sorted(values, key=lambda one: len(np.unique(values[one])))
    if numbering is not None:
        # An input has the same values under every replication number.
        copies = pd.Series(np.arange(size)).groupby(np.asarray(numbering)).agg(list).tolist()
        first, second = sorted(copies, key=len)[-2:] if len(copies) > 1 else ([], [])
        if len(first) > 1 and 2 * len(copies) <= size:
            odd = [one for one in order if not Counter(values[one][first]) <= Counter(values[one][second])]
            group = groups_of([*labels, *(values[one] for one in order if one not in odd)], size)
            if odd and 1 < count_of(group) < size == count_of(groups_of([group, numbering], size)):
                return odd, True
    bases = [order[:count] for count in range(len(order) - 1, -1, -1)]
    if count_of(groups_of([*labels, *values.values()], size)) <= 0.6 * size:
        bases = []
    for base in [*bases, *([one for one in order if one != column] for column in order[:10])]:
        group = groups_of([*labels, *(values[one] for one in base)], size)
        if not 2 < count_of(group) <= 0.6 * size:
            continue
        sizes = np.bincount(group)
        in_blocks = sizes.min() == sizes.max() and (np.diff(group) >= 0).all()
        rest = [one for one in order if one not in base and varies_within(group, values[one])]
        odd = [
            one
            for one in rest
            if not _is_factor(group, values[one]) and (in_blocks or _depends_on_group(group, values[one]))
        ]
        if odd:
            return odd, False
    return [], False


def without_copies(rows: Stack) -> tuple[Stack, list[str]]:
    """Keep one of any rows that agree in their seed and in every other cell, as when a plan is run twice."""
    seeds = [column for column, name in rows.table.named().items() if folded(name) == "seed"]
    if not seeds or not all(rows.texts(seeds[0])) or len(set(rows.texts(seeds[0]))) < 2:
        return rows, []
    is_copy = pd.Series(groups_of(list(map(rows.texts, rows.table.named())), len(rows))).duplicated()
    if not is_copy.any():
        return rows, []
    doubt = (
        f"Left out {counted(int(is_copy.sum()), 'row')} with the seed, inputs and results of an earlier row. "
        "Such a copy is no new replication. Run a plan again with other seeds."
    )
    return rows.where((~is_copy).tolist()), [doubt]


def runs_of(rows: Stack) -> Indices | None:
    """Return the number of each row's run, or None if the simulator's layout has no run ids."""
    ids = rows.table.with_role(Role.RUN)
    return groups_of([rows.files(), rows.texts(ids[0])], len(rows)) if ids else None


def has_steps(rows: Stack, column: int) -> bool:
    """Tell whether a time column changes within a run, and does not just record when each run ended."""
    runs = runs_of(rows)
    return varies_within(groups_of([rows.files()], len(rows)) if runs is None else runs, rows.texts(column))


def check_time_steps(rows: Stack, sites: Sequence[Any], used: Collection[int]) -> list[str]:
    """Refuse, or warn of, time steps that would count as replications of the `sites`."""
    table, doubts = rows.table, []
    for column in (one for one in table.named() if one not in used):
        is_step = table.role(column) == Role.STEP
        named_like_time = table.role(column) is None and _CLOCK.fullmatch(folded(table.names[column]))
        if not (named_like_time or (is_step and has_steps(rows, column))):
            continue
        group, texts = groups_of(sites, len(rows)), rows.texts(column)
        merged = count_of(groups_of([group, texts], len(rows))) - count_of(group)
        name, last = quoted(table.names[column]), max(set(texts), key=lambda text: to_number(text, ".") or 0.0)
        fault = f"Rows that differ only in {name} would count as replications, but they are time steps."
        remedy = f'Add it to --x, or keep one step, as with --where "{table.names[column]} == {last}".'
        if is_step and merged >= count_of(group):
            raise InputError(f"{table.name}: {fault} {remedy}")
        if merged and (is_step or 2 * len(set(texts)) <= len(texts)):
            doubts.append(f"{fault if is_step else fault.replace('they are', 'they may be')} {remedy}")
    return doubts


def _disagreement(one: Array, other: Array) -> float:
    """Score how two columns differ in mean or spread. Above 1, they are too different to be replications."""
    both = ~np.isnan(one + other)
    one, other = one[both], other[both]
    if len(one) < 3 or (one == other).all():
        return 0.0
    gap, spreads = one - other, sorted([one.std(), other.std()])
    shift = abs(gap.mean()) / (gap.std(ddof=1) + 1e-300)
    is_sure = 2 * stdtr(len(gap) - 1, -shift * len(gap) ** 0.5) < _SURE
    ranges = sorted(float(np.ptp(np.quantile(column, [0.25, 0.75]))) for column in (one, other))
    ratio = min(spreads[1] / (spreads[0] + 1e-300), ranges[1] / (ranges[0] + 1e-300))
    return max(is_sure * abs(gap.mean()) / (0.5 * spreads[1] + 1e-300), ratio / (3 + 60 / len(gap)))


def check_pooling(rows: Stack, columns: Sequence[int]) -> list[str]:
    """Refuse columns of --y that are plainly different outputs, and warn of any that may be."""
    table = rows.table
    names = [table.names[column] for column in columns]
    stems = {_NUMBERING.sub("", folded(name).replace("_", " ")).strip() for name in names}
    if all(_REPLICATED.search(folded(name)) for name in names) and len(stems) == 1:
        return []
    first, *others = (rows.numbers(column, empty_is_nan=True) for column in columns)
    worst, cause = max(_disagreement(first, other) for other in others), "their values differ too much"
    together = pd.DataFrame([first, *others]).T.corr("spearman").min().min()
    if len({table.units().get(name) for name in names}) > 1 or all(table.role(one) == Role.OUTPUT for one in columns):
        worst, cause = np.inf, "the file has them as different outputs"
    elif len(stems) > 1 and not together > 0.5:
        worst, cause = np.inf, "neither their names nor their values go together"
    if worst > 1:
        raise InputError(
            f"--y takes {listed(names)} as replications of one response, but {cause}. For a model of each, "
            "name them with --outputs."
        )
    doubt = f"{listed(names)} were pooled as replications. If they are different outputs, name them with --outputs."
    return [doubt] if len(stems) > 1 or together < 0 else []
