"""What the benchmarks share: arguments, timing, memory, test data and tables."""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np
import psutil
from numpy.typing import NDArray

Array = NDArray[np.float64]
Result = TypeVar("Result")
_SETTLING_SECONDS = 0.25  # idle BLAS threads spin for a while, and would slow the next contender


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--device", default="cpu", help="cpu (the default), cuda or cuda:N")
    result.add_argument("--quick", action="store_true", help="tiny sizes, to check that the benchmark runs")
    return result


def timed(work: Callable[[], Result], device: str = "cpu") -> tuple[float, Result]:
    start = time.perf_counter()
    result = work()
    if device.startswith("cuda"):
        sys.modules["torch"].cuda.synchronize(device)
    return time.perf_counter() - start, result


def side_by_side(works: Mapping[str, Callable[[], object]], rounds: int, device: str = "cpu") -> dict[str, float]:
    """Each one's best time. They take turns, so that a slow spell of the machine falls on all alike."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(rounds):
        for name, work in works.items():
            time.sleep(_SETTLING_SECONDS * (rounds > 1))
            best[name] = min(best[name], timed(work, device)[0])
    return best


def in_own_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """So that no library's global settings, threads or memory reach another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def one_thread() -> None:
    import torch
    from threadpoolctl import threadpool_limits

    torch.set_num_threads(1)
    threadpool_limits(1)


def peak_bytes() -> int:
    """The most main memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def response(x: Array, level: Any = 1) -> Array:
    """A smooth function of 6 inputs on the unit cube; level 0 is a biased version of it."""
    cheap = np.sin(5 * x[:, 0] * x[:, 1]) + 2 * (x[:, 2] - 0.5) ** 2 + x[:, 3] * np.cos(4 * x[:, 4]) + 0.5 * x[:, 5]
    values: Array = cheap + level * (0.3 * cheap + 0.4 * np.sin(3 * x[:, 0] + 2 * x[:, 5]))
    return values


def two_level_data(sites: int, top_share: float = 0.1, seed: int = 0) -> dict[str, Any]:
    """The arguments of `Kriging.fit`, with noise of a known variance that grows along the first input."""
    rng = np.random.default_rng(seed)
    x = rng.random((sites, 6))
    level = (np.arange(sites) >= sites - round(top_share * sites)).astype(int)
    noise_var = (0.05 + 0.1 * x[:, 0]) ** 2
    return {"X": x, "y": rng.normal(response(x, level), np.sqrt(noise_var)), "level": level, "noise_var": noise_var}


def rmse(prediction: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((prediction - truth) ** 2)))


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """As Markdown."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    for cells in (names, ["---"] * len(names), *([cell(row.get(name, "")) for name in names] for row in rows)):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
