"""Check a GPU's results against the CPU's, and time both."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from mfgp._base.errors import FitWarning
from mfgp._base.words import table

_AGREEMENT = 0.05  # in posterior standard deviations. Rounding moves an optimiser's path, and so its last digits.
_MISMATCH = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", help="cuda or cuda:N; by default the GPU if there is one, and otherwise the CPU is timed alone")
    add("--quick", action="store_true", help="small problems, which check the results but say little of speed")


def _runs(sites: int, seed: int = 0) -> dict[str, Any]:
    """Simulate runs at two levels with four inputs and an unknown noise."""
    import numpy as np

    generator, level = np.random.default_rng(seed), np.arange(sites) % 4 == 0
    x = generator.random((sites, 4))
    y = np.sin(5 * x[:, 0]) * x[:, 1] + (x[:, 2] - x[:, 3]) ** 2 + level * x[:, 0] / 2
    return {"X": x, "y": generator.normal(y, 0.05), "level": level.astype(int)}


def _fit_and_predict(sites: int, points: int, device: str, sets: int = 1, **options: Any) -> Any:
    """Fit and predict, and return the means and standard deviations with shape (2, sets, points)."""
    import numpy as np

    from mfgp import Kriging, fit_many

    options = {"kernel": "matern52", "transform": "none"} | options
    model = Kriging(**options, device=device)
    x, results = np.random.default_rng(1).random((points, 4)), []
    for fitted in fit_many(model, [_runs(sites, seed) for seed in range(sets)]):
        if isinstance(fitted, Exception):
            raise fitted
        results.append(fitted.predict(x, return_std=True))
    return np.swapaxes(results, 0, 1)


def _workloads(quick: bool) -> dict[str, Callable[[str], Any]]:
    small, exact, sets, points, large = (16, 100, 3, 2_000, 120) if quick else (60, 2_500, 100, 300_000, 20_000)
    fit = partial(_fit_and_predict, max_iter=1, n_starts=1) if quick else partial(_fit_and_predict)
    return {
        f"default fit, {small} sites": partial(fit, small, 100, kernel="auto", fusion="linear"),
        f"exact fit, {exact:,} sites": partial(fit, exact, 100),
        f"{sets} fits of {2 * small} sites": partial(fit, 2 * small, 10, sets=sets),
        f"{points:,} predictions": partial(fit, 5 * small, points),
        f"Vecchia fit, {large:,} sites": partial(fit, large, 100, solver="vecchia"),
    }


def _timed(work: Callable[[str], Any], device: str) -> tuple[float, Any]:
    """Return the seconds taken and the results. These are NumPy arrays, so the GPU has finished by then."""
    start, results = time.perf_counter(), work(device)
    return time.perf_counter() - start, results


def run(arguments: argparse.Namespace) -> int:
    import torch

    from mfgp._inference import compiled
    from mfgp._inference.devices import resolve_device

    device = resolve_device(arguments.device or "auto")
    devices = list(dict.fromkeys(["cpu", str(device)]))
    path = "with the compiled path" if compiled.native else "without the compiled path, which needs a C compiler"
    print(f"PyTorch {torch.__version__}. CPU: {torch.get_num_threads()} threads, {path}.")
    on_gpu = len(devices) > 1
    print(f"{device}: {torch.cuda.get_device_properties(device).name}." if on_gpu else "No GPU is in use.", flush=True)
    compared = ["speed-up", "difference (sd)"] if on_gpu else []
    rows, differing = [("work", *(f"{one} (s)" for one in devices), *compared)], []
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        for one in devices:  # the first use of a device pays for its start
            _fit_and_predict(12, 2, one, max_iter=1)
        for name, work in _workloads(arguments.quick).items():
            seconds, results = zip(*(_timed(work, one) for one in devices), strict=True)
            difference = float((abs(results[-1] - results[0]) / results[0][1]).max())
            comparison = [f"{seconds[0] / seconds[-1]:.3g}", f"{difference:.1e}"] if on_gpu else []
            rows.append((name, *(f"{one:.3g}" for one in seconds), *comparison))
            if not difference <= _AGREEMENT:  # which includes NaN
                differing.append(name)
    print(table(rows))
    if differing:
        print(
            f"The results DIFFER by over {_AGREEMENT} sd in: {'; '.join(differing)}. Use --device cpu, and report this."
        )
    elif on_gpu:
        print(f"The results agree to {_AGREEMENT} of a standard deviation.")
    return _MISMATCH if differing else 0
