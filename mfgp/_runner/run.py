"""Run a simulator at each row of a plan."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any

import pandas as pd

from mfgp._base.caller import speaking_python
from mfgp._base.checks import seed_of
from mfgp._base.errors import InputError
from mfgp._runner.loop import Simulator, check_loop
from mfgp._runner.study import Study


def run(
    simulate: Callable[..., Any],
    plan: Any,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    history: str | os.PathLike[str] | None = None,
    y: str | Sequence[str] | None = None,
    retry: bool = False,
    catch: Any = (),
    progress: bool | None = None,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Run a simulator at each row of a plan, as `mfgp run` does, and return the plan with the outputs.

    A row whose outputs are filled in already is not run, and no filled cell changes. Any exception that stops the runs
    carries the table so far, as `finished_runs`. Give that as the plan to go on.

    Args:
        simulate: A `Program`, or a function that takes a dict by input name and returns a number, a dict of outputs, or
            None if it failed. If it has a parameter `seed`, each run gets its own, from 1 to 900,000,000, unless the
            plan has a column `seed`. A list or a nested dict gives a column for each entry.
        plan: A frame, a dict of columns, a `design.Plan`, or a file that `read_table` reads, with a row for each run.
        workers: How many runs to make at once. Without an `executor` they are made on threads, which suits a `Program`.
            By default 1, or the executor's size.
        executor: A `concurrent.futures.Executor` that makes the runs, such as a pool of processes or Dask's
            `client.get_executor()`.
        history: A .csv, .tsv, .xlsx or .parquet file that keeps the table, and may be the plan's own. Each result is on
            the disk as its run ends, so the same call resumes, however this one is stopped.
        y: The column for a result that is one number. By default, the plan's one empty column, or else "y". Several, as
            a list or a pattern such as `"rep*"`, are replications, each of which is a run.
        retry: Make the runs that failed before again.
        catch: The exceptions of `simulate` to record as failed runs, or True for all. Others stop the runs. A
            `RunError` is always recorded.
        progress: Whether to show a bar on standard error. By default it is shown on a terminal or in a notebook.
        random_state: Determines the runs' seeds, together with the plan. None gives fresh ones.

    Returns:
        The plan's rows in their order, with any `seed` and a column for each output. A failed run has NaN, and the
        reason in a column `error`. If the plan has its own column of that name, the reasons are in `run_error`.

    Raises:
        InputError: If an argument is not valid, or `history` is of another plan, is in use, or was changed meanwhile.

    Warns:
        UserWarning: If a program is not given a column that varies, or an output has the name of a filled column.

    Examples:
        >>> import mfgp
        >>> def simulate(x):
        ...     return {"cost": 20 * x["staff"], "wait": 36 / x["staff"]}
        >>> mfgp.run(simulate, {"staff": [4, 6]}).to_dict("list")
        {'staff': [4, 6], 'cost': [80.0, 120.0], 'wait': [9.0, 6.0]}
    """
    workers, seed = check_loop(simulate, executor, workers, catch), seed_of(random_state)
    if history is not None and not isinstance(history, str | os.PathLike):
        raise InputError(f"history must be a path, not {history!r}.", argument="history")
    with ExitStack() as stack:
        with speaking_python():
            study = stack.enter_context(
                Study.opened(Simulator.of(simulate, True, catch), plan, history, y, seed, retry)
            )
        _warn(study.doubts_before())
        try:
            study.run(executor, workers, progress)
        except BaseException as error:
            vars(error)["finished_runs"] = study.to_frame()
            kept = "error.finished_runs. Give that as the plan" if history is None else f"{history}. Call it again"
            error.add_note(f"The finished runs are in {kept} to go on.")
            raise
    _warn(study.doubts_after())
    return study.to_frame()


def _warn(doubts: Sequence[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
