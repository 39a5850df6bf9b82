"""Run work on a Dask cluster."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._cli.shared.messages import say

Mapper = Callable[[Iterable[Callable[[], Any]]], Iterator[Callable[[], Any]]]
_LEAST_AHEAD = 8  # leaves work for workers that join late


def address(text: str) -> str:
    """Parse a scheduler's address, which may not be empty."""
    if not text.strip():  # an unset shell variable, for which Dask would start a cluster of its own
        raise argparse.ArgumentTypeError("expected an address such as tcp://HOST:8786")
    return text.strip()


@contextmanager
def executor_at(scheduler: str) -> Iterator[tuple[Executor, int]]:
    """Connect to a cluster, and yield its executor and its number of threads."""
    with _connect(scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # its advice is for a Python caller
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"The scheduler has no workers yet. Waiting for one: dask worker {scheduler}")
        yield client.get_executor(pure=False), threads  # impure, or Dask would hash each call and merge equal ones


@contextmanager
def reporting_failures(scheduler: str | None, work: str) -> Iterator[None]:
    """Report any unexpected failure in the block as a failure of the cluster, if one is in use."""
    try:
        yield
    except Exception as error:
        if scheduler is None or isinstance(error, InputError):
            raise
        raise InputError(
            f"The cluster at {scheduler} could not finish {work} ({type(error).__name__}: {error}). Check that "
            "it is still running, and that its scheduler and workers have this release of mfgp and enough memory."
        ) from error


@contextmanager
def connected(scheduler: str) -> Iterator[Mapper]:
    """Connect to a cluster, and yield a function that runs a series of calls on it.

    That function submits the calls a few at a time. For each, in order, it yields a function that waits for the result.
    """
    from mfgp._models.executors import in_order

    def result(future: Future[Any]) -> Any:
        with reporting_failures(scheduler, "a block"):
            return future.result()

    def start(calls: Iterable[Callable[[], Any]]) -> Iterator[Callable[[], Any]]:
        with closing(in_order(executor, calls, max(2 * threads, _LEAST_AHEAD))) as futures:
            for future in futures:
                yield partial(result, future)

    with executor_at(scheduler) as (executor, threads):
        yield start


def _connect(scheduler: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one with 'dask scheduler', and give "
            "--scheduler the address that it prints."
        ) from error
