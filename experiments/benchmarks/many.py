"""`predict_many` on 50 small models beside a loop over them, a module beside `predict`, and `infer` on a long curve."""

from collections.abc import Sequence

import numpy as np
import torch

import mfgp
from experiments.benchmarks import contest, harness
from experiments.benchmarks.compiled import piston_runs

_ROUNDS = 5  # taken in turns, since the first call also pays for fresh memory


def _long_curve(values: int, device: str) -> float:
    times, X = np.linspace(0, 3, values), mfgp.design.latin_hypercube(40, [(0.5, 2), (1, 3)])
    curves = np.array([a * np.exp(-times / b) + np.sin(b * times) for a, b in [*X, (1, 2)]])
    model = mfgp.FieldKriging(device=device).fit(X, curves[:-1], grid=times)
    measured = np.random.default_rng(0).normal(curves[-1], 0.02)
    return harness.timed(lambda: mfgp.calibration.infer(model, measured, noise_var=0.02**2), device)[0]


def main(argv: Sequence[str] | None = None) -> list[contest.Row]:
    arguments = harness.parser(__doc__).parse_args(argv)
    device, (count, size, values) = arguments.device, (2, 100, 20) if arguments.quick else (50, 100_000, 5000)
    datasets, points = [piston_runs(40, seed) for seed in range(count)], np.random.default_rng(0).random((size, 7))
    models: list = mfgp.fit_many(mfgp.Kriging(device=device, **contest.NAMED), datasets)
    module, tensor = models[0].to_module(), torch.tensor(points, device=device)
    works = {
        "predict_many, beside a loop": (
            lambda: mfgp.predict_many(models, points, return_std=True, device=device),
            lambda: [model.predict(points, return_std=True) for model in models],
        ),
        "a module, beside predict": (lambda: module(tensor), lambda: models[0].predict(points, return_std=True)),
    }
    rows: list[contest.Row] = []
    for work, calls in works.items():
        ours, other = np.median([[harness.timed(call, device)[0] for call in calls] for _ in range(_ROUNDS)], axis=0)
        rows.append({"work": work, "seconds": ours, "times faster": other / ours})
    return contest.report(
        [*rows, {"work": f"infer on {values:,} values", "seconds": _long_curve(values, device), "times faster": ""}]
    )


if __name__ == "__main__":
    main()
