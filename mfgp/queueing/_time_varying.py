"""A station whose arrival rate repeats in a cycle of constant pieces (Shen, Hong and Zhang 2018, 5.3 and C)."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, group_rows
from mfgp._base.errors import InputError
from mfgp.queueing._checks import broadcast, first_fault, non_negative, positive, ratio, require_stable, rounding
from mfgp.queueing._single import erlang_delay

_PIECES = ("piece",)


@dataclass(frozen=True, kw_only=True, eq=False)
class CycleMeasures:
    """The means over the customers who arrive in one cycle, at each design point.

    Attributes:
        wait: The time before service starts.
        sojourn: The wait and the service.
        arrivals: The number who arrive in a cycle. These are the weights with which to average several queues.
    """

    wait: Array
    sojourn: Array
    arrivals: Array


class _Cycle(NamedTuple):
    arrivals: Array  # (pieces, ...), as is the next
    duration: Array
    rate: Array  # (...), as is the next
    servers: Array

    def at(self, queues: Any) -> "_Cycle":
        return _Cycle(*(one[..., queues] for one in self))

    def measures(self, wait: Array) -> CycleMeasures:
        count = (self.arrivals * self.duration).sum(0)
        return CycleMeasures(wait=wait[()], sojourn=wait + 1 / self.rate, arrivals=count)


def pointwise_stationary(arrival_rate: Any, service_rate: Any, servers: Any, *, duration: Any = 1.0) -> CycleMeasures:
    """Approximate a queue with cyclic arrivals by a steady M/M/s queue for each piece of the cycle.

    Each piece is weighted by its arrivals. For one stationary queue at the mean rate, use `mms`.

    Args:
        arrival_rate: The rate in each piece of the cycle, with pieces on the last axis.
        service_rate: The rate of one server. It has no axis of pieces.
        servers: The number of servers, which need not be whole. It has no axis of pieces.
        duration: The length of each piece, with pieces on the last axis.

    Returns:
        The means over the customers who arrive in a cycle.

    Raises:
        UnstableQueueError: If any piece is unstable. For a temporary overload, use `fluid`.
        InputError: If a value is out of range, or the shapes do not broadcast.

    Examples:
        >>> from mfgp.queueing import pointwise_stationary
        >>> round(float(pointwise_stationary([0.5, 0.75], 1, servers=1).wait), 3)
        2.2
    """
    cycle = _read(arrival_rate, service_rate, servers, duration)
    arrivals, rate, count = np.broadcast_arrays(cycle.arrivals, cycle.rate, cycle.servers)
    remedy = " or with more servers. For a peak that passes, use fluid or longer pieces"
    require_stable(np.moveaxis(arrivals, 0, -1), cycle.rate[..., None], np.moveaxis(count, 0, -1), remedy, _PIECES)
    customers = cycle.arrivals * cycle.duration
    return cycle.measures(ratio((erlang_delay(arrivals, rate, count).wait * customers).sum(0), customers.sum(0)))


def fluid(
    arrival_rate: Any,
    service_rate: Any,
    servers: Any,
    *,
    duration: Any = 1.0,
    cycle: int | None = None,
    finished_only: bool = False,
) -> CycleMeasures:
    """Approximate a queue with cyclic arrivals, whose peaks may exceed its capacity, by a fluid.

    It solves `dX/dt = arrival_rate(t) - service_rate min(X, servers)` exactly. An arrival waits `max(X - servers + 1,
    0) / (servers service_rate)` (Shen, Hong and Zhang 2018, Appendix C), which is averaged over a continuous stream.

    Args:
        arrival_rate: The rate in each piece of the cycle, with pieces on the last axis.
        service_rate: The rate of one server. It has no axis of pieces.
        servers: The number of servers, which need not be whole. It has no axis of pieces.
        duration: The length of each piece, with pieces on the last axis.
        cycle: None for the periodic steady state, or k for the k-th cycle from an empty start, at any load.
        finished_only: Whether to leave out customers whose wait and mean service run past the cycle's end.

    Returns:
        The means over the customers who arrive in a cycle.

    Raises:
        UnstableQueueError: If `cycle` is None and the mean load is not below 1.
        InputError: If a value is out of range, the shapes do not broadcast, or `finished_only` leaves nobody.

    Examples:
        >>> from mfgp.queueing import fluid
        >>> day = fluid([4, 14, 6, 2], 2, servers=[4, 6], duration=6)
        >>> bool(day.wait[0] > day.wait[1])
        True
    """
    if cycle is not None and (not isinstance(cycle, Integral) or cycle < 1):
        raise InputError(f"cycle must be None or a whole number from 1, not {cycle!r}.", argument="cycle")
    given = _read(arrival_rate, service_rate, servers, duration)
    if cycle is None:
        mean_rate = (given.arrivals * given.duration).sum(0) / given.duration.sum(0)
        error = (rounding(given.arrivals) + rounding(given.duration)).max(0)
        remedy = " or with more servers. Or give a cycle from empty"
        require_stable(mean_rate, given.rate, given.servers, remedy, error=error)
    # A design repeats each queue's settings many times.
    flat = _Cycle(*(one.reshape(*one.shape[: one.ndim - given.rate.ndim], given.rate.size) for one in given))
    group, first = group_rows(np.vstack(flat).T)
    queues = flat.at(first)
    start = _periodic_start(queues) if cycle is None else np.zeros(len(first))
    for _ in range((cycle or 1) - 1):
        start = _levels(queues, start)[-1]

    levels = _levels(queues, start)
    counted = _finishing(queues, levels) if finished_only else queues.duration
    customers = (queues.arrivals * counted).sum(0)
    if (nobody := (customers == 0) & queues.arrivals.any(0)).any():
        _, where, rows = first_fault(nobody[group].reshape(given.rate.shape))
        raise InputError(
            f"Nobody who arrives in the cycle finishes in it{where}. Drop finished_only.",
            argument="finished_only",
            rows=rows,
        )
    ahead = _customers_ahead(levels[:-1], queues.arrivals, queues.rate, queues.servers, counted)
    wait = ratio((queues.arrivals * ahead).sum(0), customers) / (queues.rate * queues.servers)
    return given.measures(wait[group].reshape(given.rate.shape))


def _read(arrival_rate: Any, service_rate: Any, servers: Any, duration: Any) -> _Cycle:
    arrivals, length = broadcast(
        arrival_rate=non_negative(arrival_rate, "arrival_rate", _PIECES),
        duration=positive(duration, "duration", _PIECES),
    )
    if not arrivals.ndim or not arrivals.shape[-1]:
        raise InputError("arrival_rate needs a rate for each piece, on its last axis.", argument="arrival_rate")
    rate, count, _ = broadcast(
        service_rate=positive(service_rate, "service_rate"),
        servers=positive(servers, "servers"),
        **{"arrival_rate without its pieces": arrivals[..., 0]},
    )
    shape = (*rate.shape, arrivals.shape[-1])
    arrivals, length = (np.moveaxis(np.broadcast_to(one, shape), -1, 0) for one in (arrivals, length))
    return _Cycle(arrivals, length, rate, count)


def _relaxed(start: Array, target: Array, rate: Array, time: Array) -> Array:
    """Compute X after it has decayed exponentially from `start` towards `target` for some time."""
    return start - (target - start) * np.expm1(-rate * time)


def _time_to_reach(level: Array, start: Array, target: Array, rate: Array) -> Array:
    """Compute when an exponential decay from `start` towards `target` passes `level`; infinite if it never does."""
    passes = (start - level) * (level - target) > 0
    return np.where(passes, np.log1p(np.where(passes, ratio(start - level, level - target), 0)) / rate, np.inf)


def _phases(start: Array, load: Array, rate: Array, servers: Array, time: Array) -> tuple[Array, Array, Array]:
    """Split a piece's time into three phases: a queue drains, servers are free, and a queue grows. Any may be 0."""
    drift = rate * (load - servers)
    draining = np.minimum(ratio((start - servers).clip(min=0), (-drift).clip(min=0)), time)
    filling = np.where(start >= servers, 0, _time_to_reach(servers, start, load, rate))
    free = np.minimum(np.where(drift < 0, np.inf, filling), time - draining)
    return draining, free, time - draining - free


def _advance(start: Array, arrivals: Array, rate: Array, servers: Array, time: Array) -> Array:
    """Compute X, the amount of fluid in the system, after some time at a constant arrival rate."""
    load = arrivals / rate
    draining, free, growing = _phases(start, load, rate, servers, time)
    drift = arrivals - rate * servers
    return _relaxed(start + drift * draining, load, rate, free) + drift * growing


def _customers_ahead(start: Array, arrivals: Array, rate: Array, servers: Array, time: Array) -> Array:
    """Integrate max(X - servers + 1, 0) over a piece."""
    load, drift, edge = arrivals / rate, arrivals - rate * servers, servers - 1
    draining, free, growing = _phases(start, load, rate, servers, time)
    drained = start + drift * draining
    relaxed = _relaxed(drained, load, rate, free)
    linear = (start - edge + drift * draining / 2) * draining + (relaxed - edge + drift * growing / 2) * growing
    crossing = np.minimum(_time_to_reach(edge, drained, load, rate), free)
    above = np.where((drained > edge) | ((drained == edge) & (load > edge)), crossing, free - crossing)
    curved = (load - edge) * above - (np.maximum(relaxed, edge) - np.maximum(drained, edge)) / rate
    return (linear + curved).clip(min=0)


def _levels(queues: _Cycle, start: Array) -> Array:
    """Compute X at the start of each piece, and at the end of the last."""
    levels = [start]
    for arrivals, duration in zip(queues.arrivals, queues.duration, strict=True):
        levels.append(_advance(levels[-1], arrivals, queues.rate, queues.servers, duration))
    return np.array(levels)


def _bisect(holds: Callable[[Array], NDArray[np.bool_]], upper: Array) -> Array:
    """Find the last point from 0 to `upper` where a condition holds, or 0 if it holds nowhere."""
    lower = np.zeros_like(upper)
    for _ in range(52):
        middle = (lower + upper) / 2
        good = holds(middle)
        lower, upper = np.where(good, middle, lower), np.where(good, upper, middle)
    return lower


def _periodic_start(queues: _Cycle) -> Array:
    """Find X at the start of a cycle in the periodic steady state."""
    start, at = np.zeros_like(queues.rate), np.arange(len(queues.rate))
    for _ in range(6):  # enough unless a service takes much of a cycle
        end = _levels(queues.at(at), start[at])[-1]
        moved = end - start[at] > 1e-13 * end
        start[at], at = end, at[moved]
        if not len(at):
            return start
    slow = queues.at(at)
    # A stable queue has a free server at some time in each cycle, which bounds X.
    start[at] = _bisect(lambda x: _levels(slow, x)[-1] > x, slow.servers + (slow.arrivals * slow.duration).sum(0))
    return start


def _finishing(queues: _Cycle, levels: Array) -> Array:
    """Compute for how much of each piece a new arrival would leave before the cycle ends.

    Customers leave in their order of arrival, so there is a single cut-off time.
    """

    def stay(level: Array) -> Array:
        return ((level - queues.servers + 1).clip(min=0) / queues.servers + 1) / queues.rate

    remaining = queues.duration[::-1].cumsum(0)[::-1]
    cut = ((stay(levels[:-1]) <= remaining).sum(0) - 1).clip(min=0)
    piece = cut, np.arange(len(cut))
    start, arrivals, left = levels[piece], queues.arrivals[piece], remaining[piece]
    counted = queues.duration * (np.arange(len(remaining))[:, None] < cut)
    counted[piece] = _bisect(
        lambda time: time + stay(_advance(start, arrivals, queues.rate, queues.servers, time)) <= left,
        queues.duration[piece],
    )
    return counted
