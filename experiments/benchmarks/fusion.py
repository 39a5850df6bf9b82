"""Levels that are related nonlinearly: mfgp's default, its linear model, and Emukit's nonlinear model if installed."""

import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

import mfgp
from experiments.benchmarks import fusion_problems, harness
from experiments.benchmarks.accuracy import Score, average
from experiments.benchmarks.cases import Task


def _score(task: Task, mean: Any, lower: Any, upper: Any) -> Score:
    """The error is over the spread of the truth."""
    covered = float(np.mean((lower <= task.truth) & (task.truth <= upper)))
    return Score(harness.rmse(mean, task.truth) / task.truth.std(), covered)


def by_mfgp(task: Task, fusion: str, device: str) -> Score:
    posterior = mfgp.Kriging(fusion=fusion, device=device).fit(**task.data).posterior(task.points)
    return _score(task, posterior.mean, *posterior.interval())


def by_emukit(task: Task) -> Score:
    import GPy
    from emukit.multi_fidelity.models import non_linear_multi_fidelity_model as nonlinear

    np.random.seed(0)  # noqa: NPY002 (GPy draws its restarts from the global generator)
    x, y, level = (task.data[name] for name in ("X", "y", "level"))
    levels, centre, scale = level.max() + 1, y.mean(), y.std()
    kernels = nonlinear.make_non_linear_kernels(GPy.kern.RBF, levels, x.shape[1], ARD=True)
    model = nonlinear.NonLinearMultiFidelityModel(
        np.column_stack([x, level]), (y[:, None] - centre) / scale, levels, kernels
    )
    for one in model.models if "noise_var" in task.data else ():
        one.Gaussian_noise.variance.fix(1e-8)
    model.optimize()
    mean, variance = map(np.ravel, model.predict(np.column_stack([task.points, np.full(len(task.points), levels - 1)])))
    mean, reach = centre + scale * mean, 1.96 * scale * np.sqrt(variance.clip(min=0))
    return _score(task, mean, mean - reach, mean + reach)


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="designs for each problem (default: 4)")
    arguments, rows = parser.parse_args(argv), []
    for name in list(fusion_problems.PROBLEMS)[: 1 if arguments.quick else None]:
        tasks = [fusion_problems.task(name, seed) for seed in range(1 if arguments.quick else arguments.seeds)]
        row: dict[str, Any] = {"problem": name, "sites": ", ".join(map(str, fusion_problems.PROBLEMS[name].sites))}
        with warnings.catch_warnings(action="ignore"):
            for fusion in ("auto", "linear"):
                row[fusion] = average([by_mfgp(task, fusion, arguments.device) for task in tasks])
            if find_spec("emukit") and find_spec("GPy") and not arguments.quick:
                row["Emukit"] = average(list(map(by_emukit, tasks)))
        rows.append(row)
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
