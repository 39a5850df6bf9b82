"""Share calls to the compiled code, which releases the interpreter's lock, among threads."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _helpers() -> ThreadPoolExecutor:
    """Keep the threads between calls, since starting one takes as long as a small job."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="mfgp")


if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def on_threads(call: Callable[[Item], Result], items: Sequence[Item], most: int | None = None) -> list[Result]:
    """Map `call` over the items, on as many threads as torch may use, or on `most` if that is fewer.

    The caller's thread is one of them. No result depends on their number.
    """
    threads = min(torch.get_num_threads(), len(items), most or len(items))
    if threads < 2:
        return list(map(call, items))
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        while True:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            results[place] = call(item)

    helpers: list[Future[None]] = []
    with suppress(RuntimeError):  # no thread may start while the interpreter shuts down
        helpers.extend(_helpers().submit(work) for _ in range(threads - 1))
    try:
        work()
    finally:
        waiting.clear()  # so that the helpers stop soon after an error or an interrupt
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[place] for place in range(len(items))]


def on_spans(call: Callable[[int, int], object], count: int, step: int) -> None:
    """Share the `count` members of a batch among threads. `call` takes the two ends of each `step` of them."""
    on_threads(lambda first: call(first, min(first + step, count)), range(0, count, step))
