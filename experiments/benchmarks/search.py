"""The true value of the dock plan that each search method chooses, over many seeds.

GPS gets no trend. SEGPS gets the fluid model, as published. The default method runs with that same trend, with the
stationary model beside it, and with none.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from experiments.simulators import dock
from experiments.stylized import dock_models

CONTENDERS = {
    "kriging": ("kriging", ["fluid"]),
    "segps": ("segps", ["fluid"]),
    "gps": ("gps", []),
    "kriging-both": ("kriging", ["fluid", "stationary"]),
    "kriging-plain": ("kriging", []),
}


def search(method: str, trend: Array | None, budget: int, seed: int, device: str) -> mfgp.search.Result:
    noise = np.random.default_rng([seed, 1])
    return mfgp.minimize(
        lambda plan: dock.simulate(plan, seed=noise)[0],
        candidates=dock.PLANS,
        budget=budget,
        trend=trend,
        method=method,
        options={"model": mfgp.Kriging(device=device)} if method == "kriging" else None,
        random_state=seed,
    )


def main(arguments: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=CONTENDERS, default=["kriging", "segps", "gps"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--budget", type=int, default=150)
    options = parser.parse_args(arguments)
    seeds, budget = (1, 15) if options.quick else (options.seeds, options.budget)
    # Quick runs only show that the script works, so their true values come from short, rough runs.
    truth = dock.tabulate(seed=0, **({"tolerance": 50, "days": 2, "warmup": 1} if options.quick else {}))
    models, rows = dock_models(dock.PLANS), []
    for name in options.methods:
        method, names = CONTENDERS[name]
        trend = np.column_stack([models[one] for one in names]) if names else None
        began = time.process_time()
        results = [search(method, trend, budget, seed, options.device) for seed in range(seeds)]
        seconds = (time.process_time() - began) / seeds
        values = truth.mean([result.x for result in results])
        lower, upper = np.transpose([result.interval for result in results])
        rows.append(
            {
                "method": method,
                "trend": " and ".join(names) or "none",
                "true value": float(values.mean()),
                "standard error": float(values.std(ddof=1) / np.sqrt(seeds)) if seeds > 1 else np.nan,
                "worst": float(values.max()),
                "estimate": float(np.mean([result.estimate for result in results])),
                "intervals that cover": f"{((lower <= values) & (values <= upper)).sum()} of {seeds}",
                "CPU-seconds a search": seconds,
            }
        )
    best = dock.PLANS[truth.mean().argmin()]
    print(f"After {budget} runs. The best plan is {best.tolist()}, at {truth.mean().min():.2f}", end=" ")
    print(f"with a standard error of {float(truth.standard_error(best)):.2f}.\n")
    minutes = ("true value", "standard error", "worst", "estimate")
    harness.print_table([row | {key: f"{row[key]:.2f}" for key in minutes} for row in rows])
    return rows


if __name__ == "__main__":
    main()
