"""Running blocks of work on a Dask cluster."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._cli.messages import say

Mapper = Callable[[Iterable[Callable[[], Any]]], Iterator[Callable[[], Any]]]
_LEAST_AHEAD = 8  # leaves work for workers that join late


def address(text: str) -> str:
    """Parse a scheduler's address, which may not be empty."""
    if not text.strip():  # an unset shell variable, for which Dask would start a cluster of its own
        raise argparse.ArgumentTypeError("expected an address such as tcp://HOST:8786")
    return text.strip()


@contextmanager
def connected(scheduler: str) -> Iterator[Mapper]:
    """Connect to a cluster, and yield a function that runs calls on it.

    That function starts the calls a few ahead, and yields for each a call that gets its result.
    """
    from mfgp._models.executors import in_order

    def result(future: Future[Any]) -> Any:
        try:
            return future.result()
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The cluster at {scheduler} could not finish a block ({type(error).__name__}: {error}). Check that "
                "it is still running, and that its scheduler and workers have this release of mfgp and enough memory."
            ) from error

    def start(calls: Iterable[Callable[[], Any]]) -> Iterator[Callable[[], Any]]:
        # Impure, or Dask would hash the whole model for every block.
        with closing(in_order(client.get_executor(pure=False), calls, max(2 * threads, _LEAST_AHEAD))) as futures:
            for future in futures:
                yield partial(result, future)

    with _connect(scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # its advice is for a Python caller
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"The scheduler has no workers yet. Waiting for one: dask worker {scheduler}")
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
