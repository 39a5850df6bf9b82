"""Many fits in shared batches, here or on an executor, and a short account of how they went."""

import copy
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby

from tqdm import tqdm

from mfgp._base.errors import WildRunWarning
from mfgp._inference.devices import CPU
from mfgp._inference.memory import is_card_full
from mfgp._inference.optim.batching import showing_progress, side_by_side
from mfgp._inference.solvers.threads import numpy_on_one_thread
from mfgp._models.executors import blame_kernel, in_order
from mfgp._models.fitted import FittedKriging
from mfgp._models.tasks import Task, after_running_out, placed
from mfgp._models.view import CATEGORIES, FittedView, Note

# An executor does not say how many workers it has. These give most pools a few blocks each, and keep batches wide.
_BLOCKS, _MOST_IN_BLOCK = 16, 64
_MOST_MESSAGES = 3
_CARD_FULL = MemoryError()


@numpy_on_one_thread
def fit_tasks(tasks: Sequence[Task], progress: bool = False) -> list[FittedKriging | Exception]:
    tasks = placed(tasks)
    with showing_progress(progress):
        results = _in_shared_batches(tasks)
        for index, task in enumerate(tasks):
            if results[index] is _CARD_FULL:
                try:
                    results[index] = after_running_out(task)
                except Exception as error:
                    results[index] = error
    return results


def _in_shared_batches(tasks: Sequence[Task]) -> list[FittedKriging | Exception]:
    try:
        results = side_by_side([partial(task.run, len(tasks) > 1 and task.options.device != CPU) for task in tasks])
    except Exception as error:
        results = [error] * (len(tasks) == 1)
    if results or not tasks:
        # The error itself is dropped, since its traceback holds tensors on the card.
        return [_CARD_FULL if is_card_full(one) else one for one in results]
    # The solver itself raised, as when a user's kernel refuses one data set. Halving finds which.
    half = len(tasks) // 2
    return _in_shared_batches(tasks[:half]) + _in_shared_batches(tasks[half:])


def fit_tasks_on(executor: Executor, tasks: Sequence[Task], progress: bool = False) -> list[FittedKriging | Exception]:
    # Trend functions have been evaluated already, so they stay here and need not be picklable.
    # The options are copied because columns of one y share a user's kernel, which two threads may not call at once.
    sent = [one._replace(schema=replace(one.schema, functions={}), options=copy.deepcopy(one.options)) for one in tasks]
    size = min(max(math.ceil(len(sent) / _BLOCKS), 1), _MOST_IN_BLOCK)
    blocks = [sent[first : first + size] for first in range(0, len(sent), size)]
    results: list[FittedKriging | Exception] = []
    with (
        closing(in_order(executor, (partial(fit_tasks, block) for block in blocks))) as futures,
        tqdm(total=len(sent), desc="fit", unit=" fits", delay=2, leave=False, disable=not progress) as bar,
    ):
        for block, future in zip(blocks, futures, strict=True):
            try:
                results += future.result()
            except Exception as error:  # a lost worker costs only its own block
                blame_kernel(block[0].options.kernel.given, executor, error)
                results += [error] * len(block)
            bar.update(len(block))
    return [
        result if isinstance(result, Exception) else replace(result, schema=task.schema)
        for task, result in zip(tasks, results, strict=True)
    ]


def _named(noun: str, indices: Iterable[int]) -> str:
    """As in "data sets 0-3, 7"."""
    ordered = sorted(set(indices))
    runs = [[index for _, index in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{noun}{'s' * (len(ordered) > 1)} {', '.join(spans)}"


def digest(noun: str, messages: Iterable[tuple[int, str]], rest: str) -> str:
    """Each of the first few messages once, after the indices it concerns. `rest` says where the others are."""
    indices: dict[str, list[int]] = defaultdict(list)
    for index, message in messages:
        indices[message].append(index)
    groups = list(indices.items())
    lines = [f"In {_named(noun, where)}: {message}" for message, where in groups[:_MOST_MESSAGES]]
    if others := [index for _, where in groups[_MOST_MESSAGES:] for index in where]:
        lines.append(f"In {_named(noun, others)}: {rest}")
    return "\n".join(lines)


def warn_of_notes(noun: str, notes: Mapping[int, Iterable[Note]], stacklevel: int) -> None:
    """One warning for each category, so that filters work as they do for a single fit."""
    by_category: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for index, own in notes.items():
        for note in own:
            by_category[note.category].append((index, note.message))
    for category, messages in by_category.items():
        text = digest(noun, messages, "Others of this kind, which summary() gives.")
        warnings.warn(text, CATEGORIES[category], stacklevel=stacklevel + 1)


def warn_of_columns(states: Sequence[FittedView], told: Sequence[FittedView], stacklevel: int) -> None:
    """Warn of each column's notes, less those of its earlier state in `told`, if there is one."""
    notes = {j: [note for note in one.notes if not told or note not in told[j].notes] for j, one in enumerate(states)}
    if len(states) > 1:
        warn_of_notes("column", notes, stacklevel + 1)
        return
    for note in notes[0]:
        warning = CATEGORIES[note.category](note.message)
        if isinstance(warning, WildRunWarning) and isinstance(states[0], FittedKriging):
            warning.rows = tuple(states[0].outliers.tolist())
        warnings.warn(warning, stacklevel=stacklevel + 1)
