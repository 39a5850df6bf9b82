"""mfgp's defaults on formulas, with no cheap level, a helpful one and a misleading one; and on draws from the model.

A ratio is the mean RMSE over seeds with that cheap level, divided by the mean RMSE with none. The overall ratio is the
geometric mean over functions. Coverage is that of 95% intervals.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from statistics import fmean, geometric_mean, stdev
from typing import Any

from experiments.benchmarks import harness, synthetic
from experiments.benchmarks.accuracy import Score, average, score
from experiments.benchmarks.cases import Task

_CHEAP_LEVELS = ("helpful", "misleading")


def _scores(tasks: Iterable[Task], device: str, executor: Executor | None) -> list[Score]:
    work = partial(score, "mfgp", device=device)
    return list(map(work, tasks) if executor is None else executor.map(work, tasks))


def on_function(name: str, seeds: int, device: str, executor: Executor | None) -> dict[str, Any]:
    scores = {
        cheap: average(_scores((synthetic.formula_task(name, cheap, seed) for seed in range(seeds)), device, executor))
        for cheap in (None, *_CHEAP_LEVELS)
    }
    function, alone = synthetic.FUNCTIONS[name], scores[None]
    row = {"function": name, "inputs": function.inputs, "top sites": function.top_sites, "RMSE": alone.rmse}
    row["coverage (%)"] = 100 * alone.coverage
    for cheap in _CHEAP_LEVELS:
        row[f"{cheap}: ratio"] = scores[cheap].rmse / alone.rmse
        row[f"{cheap}: coverage (%)"] = 100 * scores[cheap].coverage
    return row


def overall(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    ratios = {name: [row[name] for row in rows] for name in rows[0] if "ratio" in name}
    coverages = {name: [row[name] for row in rows] for name in rows[0] if "coverage" in name}
    typical: dict[str, Any] = {"function": "overall"}
    worst: dict[str, Any] = {"function": "worst"}
    for name, values in ratios.items():
        typical[name], worst[name] = geometric_mean(values), max(values)
    for name, values in coverages.items():
        typical[name], worst[name] = fmean(values), min(values)
    return [typical, worst]


def on_model_draws(draws: int, device: str, executor: Executor | None) -> dict[str, Any]:
    coverages = [100 * one.coverage for one in _scores(map(synthetic.model_draw, range(draws)), device, executor)]
    error = stdev(coverages) / draws**0.5
    return {"draws from the model": draws, "coverage (%)": fmean(coverages), "standard error": error}


def main(
    argv: Sequence[str] | None = None, executor: Executor | None = None
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, help="designs for each function (default: 12); 0 skips the functions")
    parser.add_argument("--draws", type=int, help="draws from the model (default: 200); 0 skips them")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers can import this checkout"
    )
    known, _ = parser.parse_known_args(argv)
    parser.set_defaults(seeds=1 if known.quick else 12, draws=2 if known.quick else 200)
    arguments = parser.parse_args(argv)
    if arguments.seeds < 0 or arguments.draws < 0 or arguments.draws == 1:
        parser.error("--seeds must be 0 or more, and --draws 0 or at least 2")

    if arguments.scheduler and executor is None:
        from distributed import Client

        with Client(arguments.scheduler) as client:
            return main(argv, client.get_executor(pure=False))

    rows, draws = [], {}
    if arguments.seeds:
        names = ["forrester"] if arguments.quick else synthetic.FUNCTIONS
        rows = [on_function(name, arguments.seeds, arguments.device, executor) for name in names]
        rows += overall(rows)
        harness.print_table(rows)
    if arguments.draws:
        draws = on_model_draws(arguments.draws, arguments.device, executor)
        harness.print_table([draws])
    return rows, draws


if __name__ == "__main__":
    main()
