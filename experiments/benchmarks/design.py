"""The cost-aware design against the thesis's fixed one, on M/M/1 with short and long runs and the same budget."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from experiments.simulators import mms
from mfgp import FitWarning, Kriging, design
from mfgp.queueing import _mm1
from mfgp.queueing._mm1 import Level

Levels = tuple[Level, ...]
_QUICK_DESIGN = (Level(9, 6, 500), Level(4, 4, 5_000))


def cost_of(levels: Levels) -> int:
    return sum(level.sites * level.runs * level.customers for level in levels)


def pilot_of(fixed: Levels) -> Levels:
    """Half the sites and half the runs at each level, rounded so as to keep both ends and the middle."""
    return tuple(Level(level.sites // 2 + 1, level.runs // 2, level.customers) for level in fixed)


def simulate(x: Array, level: Any, levels: Levels, generator: np.random.Generator) -> Array:
    y = np.empty(len(x))
    for index in np.unique(level):
        here, seed = level == index, int(generator.integers(2**63))
        y[here] = mms.simulate(1.0, x[here, 0], seed=seed, customers=levels[index].customers)[:, 0]
    return y


def fit_nested(levels: Levels, generator: np.random.Generator, device: str) -> Kriging:
    sites = design.nested([level.sites for level in levels], _mm1.SERVICE_RATES)
    rows = [np.repeat(x, level.runs, axis=0) for x, level in zip(sites, levels, strict=True)]
    x, level = np.vstack(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Kriging(device=device).fit(x, simulate(x, level, levels, generator), level)


def cost_aware(fixed: Levels, batches: int, generator: np.random.Generator, device: str) -> tuple[Kriging, float]:
    """The model, and the customers simulated, those of the pilot included."""
    pilot = pilot_of(fixed)
    model, spent = fit_nested(pilot, generator, device), float(cost_of(pilot))
    for remaining in range(batches, 0, -1):
        budget = (cost_of(fixed) - spent) / remaining
        plan = design.suggest(model, budget, cost=[level.customers for level in fixed], random_state=generator)
        rows = plan.rows()
        model.update(y=simulate(rows["X"], rows["level"], fixed, generator), **rows, refit=True)
        spent += plan.cost
    return model, spent


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=60)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    fixed, repeats = (_QUICK_DESIGN, 1) if arguments.quick else (_mm1.DESIGN, arguments.repeats)
    grid = _mm1.grid()
    truth, scores = _mm1.exact_wait(grid), np.empty((2, repeats, 3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        for repeat in range(repeats):
            one, other = np.random.default_rng([arguments.seed, repeat]).spawn(2)
            baseline = fit_nested(fixed, one, arguments.device), float(cost_of(fixed))
            adaptive = cost_aware(fixed, 1 if arguments.quick else arguments.batches, other, arguments.device)
            for place, (model, spent) in enumerate((baseline, adaptive)):
                posterior = model.posterior(grid)
                lower, upper = posterior.interval()
                covered = np.mean((lower <= truth) & (truth <= upper))
                scores[place, repeat] = harness.rmse(posterior.mean, truth), covered, spent
    rows = [
        {
            "design": name,
            "most customers": int(own[:, 2].max()),
            "mean RMSE": float(own[:, 0].mean()),
            "its standard error": float(own[:, 0].std() / max(repeats - 1, 1) ** 0.5),
            "ratio to fixed": float(own[:, 0].mean() / scores[0, :, 0].mean()),
            "coverage (%)": float(100 * own[:, 1].mean()),
        }
        for name, own in zip(("fixed", "cost-aware"), scores, strict=True)
    ]
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
