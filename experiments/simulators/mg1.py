"""The M/G/1 queue of Shen, Hong and Zhang (2018), with gamma service times of mean 1 and variance 2.

The input is the arrival rate. The response is the mean number waiting, without the one in service.
"""

from typing import Any

import numpy as np

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array, constant
from experiments.simulators._fifo import waiting_times
from experiments.simulators._streams import Seed, Streams, entropy, poisson_times, replicate

SERVICE_MEAN, SERVICE_VARIANCE = 1.0, 2.0
DESIGN = constant([0.2, 0.4, 0.6, 0.8])


def truth(arrival_rate: Any) -> Array:
    """The steady-state response, by the Pollaczek-Khinchine formula."""
    x = _stable(arrival_rate)
    return (1 + SERVICE_VARIANCE) / 2 * x**2 / (1 - x)


def asymptotic_variance(arrival_rate: Any) -> Array:
    """The limit of a run's variance times its length."""
    x = _stable(arrival_rate)
    return x**2 * (20 + 121 * x - 116 * x**2 + 29 * x**3) / (4 * (1 - x) ** 4)


def simulate(
    arrival_rate: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    time: float = 2500,
    warmup: float = 0,
    method: str = "normal",
) -> Array:
    """The time average from `warmup` to `time`, of shape (..., replications).

    `method="normal"` draws it from its limiting distribution, as the paper does. "queue" runs the queue from empty.
    """
    x = _stable(arrival_rate)[..., None]
    check.run_length(time, warmup, "time")
    check.one_of(method, "method", "normal", "queue")
    if method == "normal":
        noise = replicate(lambda _, streams: streams.source().standard_normal(), x, replications, seed, crn)
        return truth(x) + np.sqrt(asymptotic_variance(x) / (time - warmup)) * noise

    def run(point: Array, streams: Streams) -> float:
        arrivals = poisson_times(streams.source(0), point[0], time)
        # Only the arrivals depend on the point, so the service times stay in step without help.
        services = streams.source(1).gamma(1 / SERVICE_VARIANCE, SERVICE_VARIANCE, len(arrivals))
        starts = arrivals + waiting_times(arrivals, services, 1)
        return float((starts.clip(warmup, time) - arrivals.clip(warmup, time)).sum()) / (time - warmup)

    return replicate(run, x, replications, seed, crn)


def simulate_with_gradient(
    arrival_rate: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    time: float = 2500,
    warmup: float = 0,
    method: str = "normal",
    step: float = 0.01,
    coupled: bool = False,
) -> tuple[Array, Array]:
    """Responses, and for each a central difference from two more runs at `arrival_rate` ± `step`.

    The three runs are independent, or share their random numbers if `coupled`.
    """
    x, step, root = _stable(arrival_rate), check.amount(step, "step"), entropy(seed)
    check.require((x > step) & (x + step < 1), x, "arrival_rate", f"more than step={step:g} from both 0 and 1")
    rng = np.random.default_rng(root)
    seeds: list[Seed] = [root] * 3 if coupled else [root, rng, rng]
    middle, below, above = (
        simulate(x + shift, replications, seed=source, crn=crn, time=time, warmup=warmup, method=method)
        for shift, source in zip((0, -step, step), seeds, strict=True)
    )
    return middle, (above - below) / (2 * step)


def _stable(arrival_rate: Any) -> Array:
    x = check.numbers(arrival_rate, "arrival_rate")
    check.require((x > 0) & (x < 1), x, "arrival_rate", "between 0 and 1")
    return x
