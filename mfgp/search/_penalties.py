"""Recognise the values by which a simulator marks a failure: a huge penalty, or 0 as a placeholder."""

from itertools import product
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.words import counted
from mfgp.search._goal import Goal
from mfgp.search._ledger import Progress, Runs
from mfgp.search._spaces import distinct

_PENALTY_GAP, _PENALTY_SPREAD = 100, 0.05


def placeholders(goal: Goal, x: Array, outputs: Array) -> tuple[Indices, str]:
    """Find the runs whose objective is 0 just where a limit is broken, as if the simulator had given up on it.

    Returns them, and a remark if there are any.
    """
    by_name = dict(zip(goal.outputs, outputs.T, strict=True))
    for objective, (limited, (low, high)) in product(goal.objectives, goal.limits.items()):
        zero, broken = by_name[objective] == 0, (by_name[limited] < low) | (by_name[limited] > high)
        if objective != limited and (zero == broken).all() and len(distinct(x[zero])) > 1 and not zero.all():
            remark = f" {objective} is 0 wherever {limited} breaks its limit, which looks like a placeholder."
            return np.flatnonzero(zero), remark
    return np.zeros(0, dtype=np.int64), ""


def _penalised(runs: Runs, goal: Goal) -> Indices:
    """Find the runs that report a failure as a huge penalty value, such as 1e6, which would spoil any model."""
    found, site = np.zeros(len(runs.y), dtype=bool), group_rows(np.column_stack([runs.level, runs.x]))[0]
    for name, values in zip(goal.outputs, runs.outputs.T, strict=True):
        sides = [sign for one, sign in zip(goal.objectives, goal.signs, strict=True) if one == name]
        sides += [sign for end, sign in zip(goal.limits.get(name, ()), (-1, 1), strict=False) if np.isfinite(end)]
        for y in (sign * values for sign in sides if len(np.unique(values)) > 1):
            ordered = np.unique(y)
            cut = int(np.diff(ordered).argmax())
            gap, usual, huge = ordered[cut + 1] - ordered[cut], ordered[: cut + 1], y > ordered[cut]
            scale = np.ptp(usual) if len(usual) > 2 else 10 * max(np.abs(usual).max(), 1.0)
            least_gap = _PENALTY_GAP * scale * (1 if huge.sum() > 1 else 10)
            is_penalty = gap > least_gap and np.ptp(y[huge]) < _PENALTY_SPREAD * gap
            # If one point gives both usual and huge values, the huge ones are rare events, and count in its mean.
            if is_penalty and not np.isin(site[huge], site[~huge]).any():
                found |= huge
    return np.flatnonzero(found)


class Screened(NamedTuple):
    progress: Progress
    remarks: str
    is_doubtful: bool  # a 0 that was taken for a placeholder may be a real result


def without_marks_of_failure(progress: Progress, goal: Goal) -> Screened:
    """Count as lost the finished runs that gave a penalty or a placeholder."""
    finished = progress.finished
    huge, (zeros, on_zeros) = _penalised(finished, goal), placeholders(goal, finished.x, finished.outputs)
    marked, remarks = np.isin(range(len(finished.y)), [*huge, *zeros]), ""
    if len(huge):
        remarks += (
            f" {counted(len(huge), 'run')} gave a huge value, which was taken for a penalty that marks a failure."
        )
    if on_zeros:
        remarks += f"{on_zeros} Those runs were taken as failed."
    kept = progress._replace(finished=finished.part(~marked), lost=progress.lost.and_then(finished.part(marked)))
    return Screened(kept, remarks, bool(on_zeros))
