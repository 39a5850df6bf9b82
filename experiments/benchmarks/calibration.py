"""Coverage, width and bias of calibration's 95% intervals, by default and under the paper's procedure."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import qmc

from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from mfgp.calibration import ARMetamodel, CalibrationWarning

WARM_UP = 1000
# The paper's procedure depends much on its discrepancy, so it also runs with one of order 0.
METHODS: dict[str, dict[str, int | None]] = {
    "synthetic": {"synthetic": None},
    "paper": {"paper": None, "paper, order 0": 0},
}


def queue(theta: Array, length: int, runs: int, generator: np.random.Generator) -> Array:
    """Times in an M/M/1 system that starts empty, with arrival rate 1 and utilisation theta[0]."""
    service, gaps = generator.exponential(theta[0], (runs, length)), generator.exponential(1, (runs, length))
    walk = np.cumsum(service - gaps, axis=1) - (service - gaps)
    return np.asarray(walk - np.minimum.accumulate(walk, axis=1) + service)


def steady_queue(theta: Array, length: int, runs: int, generator: np.random.Generator) -> Array:
    return queue(theta, WARM_UP + length, runs, generator)[:, WARM_UP:]


def autoregression(theta: Array, length: int, runs: int, generator: np.random.Generator) -> Array:
    """A stationary Gaussian AR(1) about 0, with coefficient theta[0] and noise deviation theta[1]."""
    noise = generator.normal(0, theta[1], (runs, WARM_UP + length))
    return np.asarray(lfilter([1], [1, -theta[0]], noise)[:, WARM_UP:])


class Study(NamedTuple):
    simulate: Callable[[Array, int, int, np.random.Generator], Array]
    box: dict[str, tuple[float, float]]
    sites: int
    runs: int  # at each site, of 100 values each
    truths: list[tuple[float, ...]]
    real_lengths: tuple[int, ...] = (100,)


_LOAD, _LOADS = {"utilisation": (0.2, 0.91)}, [(0.5,), (0.667,), (0.833,)]
STUDIES = {
    "mm1": Study(queue, _LOAD, 15, 10, [*_LOADS]),
    "lengths": Study(steady_queue, _LOAD, 15, 10, [*_LOADS], (30, 500)),
    "unreplicated": Study(queue, _LOAD, 60, 1, [*_LOADS]),
    "ar": Study(autoregression, {"alpha": (0, 0.95), "sigma": (0.5, 2)}, 25, 6, [(0.3, 1.5), (0.8, 0.8)]),
}


def trial(study: Study, method: str, seed: Sequence[int], device: str) -> Iterator[tuple[tuple[Any, ...], list[float]]]:
    """A fresh Latin hypercube, paths and real data. Each method gets the same ones."""
    generator = np.random.default_rng(seed)
    sites = qmc.scale(
        qmc.LatinHypercube(len(study.box), seed=generator).random(study.sites), *zip(*study.box.values(), strict=True)
    )
    paths = np.concatenate([study.simulate(site, 100, study.runs, generator) for site in sites])
    metamodel = ARMetamodel(method=method, device=device, random_state=int(generator.integers(2**31)))
    metamodel.fit(np.repeat(sites, study.runs, axis=0), paths)
    for length in study.real_lengths:
        for truth in study.truths:
            (real,) = study.simulate(np.array(truth), length + 1, 1, generator)
            for label, lags in METHODS[method].items():
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", CalibrationWarning)
                    result = metamodel.calibrate(real[:-1], discrepancy_order=lags)
                (low,), (high,) = result.forecast().interval()
                for name, true, mean, lower, upper in zip(
                    study.box, truth, result.mean, *result.interval(), strict=True
                ):
                    scores = [lower <= true <= upper, upper - lower, mean - true, low <= real[-1] <= high]
                    yield (label, length, truth, f"{name} {true:g}"), scores


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    rows = []
    for name in arguments.studies:
        for method in arguments.methods:
            scores = defaultdict(list)
            for index in range(1 if arguments.quick else arguments.trials):
                for case, score in trial(STUDIES[name], method, [arguments.seed, index], arguments.device):
                    scores[case].append(score)
            for (label, length, _, truth), values in sorted(scores.items()):
                covered, width, bias, forecast = np.mean(values, axis=0).tolist()
                row = {"study": name, "method": label, "real values": length, "truth": truth}
                figures = {"coverage (%)": 100 * covered, "width": width, "bias": round(bias, 3)}
                rows.append(row | figures | {"next value covered (%)": 100 * forecast})
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
