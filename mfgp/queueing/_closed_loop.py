"""Closed loops of single machines, round which pallets circulate (Lin, Matta and Shanthikumar 2019, section 5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, group_rows
from mfgp._base.errors import InputError
from mfgp.queueing import _loop_chain
from mfgp.queueing._checks import STATIONS, broadcast, positive, require, whole


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopMeasures:
    """The steady-state means of a closed loop at each design point.

    Attributes:
        throughput: The rate at which pallets pass a machine.
        sojourn: A pallet's time round the loop.
        utilization: The share of time that each machine works, with stations on the last axis.
    """

    throughput: Array
    sojourn: Array
    utilization: Array


def closed_loop_ctmc(service_rate: Any, buffers: Any, pallets: Any) -> LoopMeasures:
    """Solve a closed loop of single machines exactly, for exponential service times.

    A finished job blocks its machine while the next buffer is full. Buffers and pallets may differ between design
    points.

    Args:
        service_rate: The rate of each machine, with two or more stations on the last axis.
        buffers: The whole number of places in front of each machine, with stations on the last axis.
        pallets: The whole number of pallets in the loop.

    Returns:
        The means at each design point.

    Raises:
        InputError: If a value is out of range, the shapes do not broadcast, the loop is so full that it deadlocks, or
            its Markov chain has more than about 2,000 states for each station.

    Examples:
        >>> from mfgp.queueing import closed_loop_ctmc
        >>> round(float(closed_loop_ctmc([1, 1], buffers=2, pallets=3).throughput), 3)
        0.75
    """
    rate, places = broadcast(service_rate=_read_rates(service_rate), buffers=whole(buffers, "buffers", 0, STATIONS))
    rate, count = _with_pallets(rate, whole(pallets, "pallets", 1))
    room = np.broadcast_to(places + 1, rate.shape)
    require(count < room.sum(-1), count, "pallets", "fewer than the machines and buffers hold, or the loop deadlocks")

    rates = rate.reshape(count.size, rate.shape[-1])
    layouts = np.column_stack([room.reshape(rates.shape), count.ravel()])
    group, first = group_rows(layouts)
    throughput = np.empty(count.size)
    for number, layout in enumerate(layouts[first].tolist()):
        chain = _loop_chain.layers(tuple(map(int, layout[:-1])), int(layout[-1]))
        throughput[group == number] = _loop_chain.throughput(chain, rates[group == number])
    return _measures(throughput.reshape(count.shape), rate, count)


def closed_loop_bottleneck(service_rate: Any, pallets: Any) -> LoopMeasures:
    """Solve a closed loop of single machines exactly, for constant service times.

    The throughput is the slowest machine's rate, or `pallets` over the total service time where that is less.

    Args:
        service_rate: The rate of each machine, with two or more stations on the last axis.
        pallets: The number of pallets in the loop, which need not be whole.

    Returns:
        The means at each design point.

    Raises:
        InputError: If a value is out of range, or the shapes do not broadcast.

    Examples:
        >>> from mfgp.queueing import closed_loop_bottleneck
        >>> closed_loop_bottleneck([1, 4], pallets=[1, 3]).throughput.round(3).tolist()
        [0.8, 1.0]
    """
    rate, count = _with_pallets(_read_rates(service_rate), positive(pallets, "pallets"))
    return _measures(np.minimum(rate.min(-1), count / (1 / rate).sum(-1)), rate, count)


def _read_rates(service_rate: Any) -> Array:
    rate = positive(service_rate, "service_rate", STATIONS)
    if not rate.ndim or rate.shape[-1] < 2:
        raise InputError(
            f"service_rate has shape {rate.shape}. Give the rates of two or more stations on its last axis.",
            argument="service_rate",
        )
    return rate


def _with_pallets(rate: Array, pallets: Array) -> tuple[Array, Array]:
    count, _ = broadcast(pallets=pallets, **{"service_rate without its stations": rate[..., 0]})
    return np.broadcast_to(rate, (*count.shape, rate.shape[-1])), count


def _measures(throughput: Array, rate: Array, pallets: Array) -> LoopMeasures:
    return LoopMeasures(
        throughput=throughput[()], sojourn=pallets / throughput, utilization=throughput[..., None] / rate
    )
