"""The Markov chain of a closed loop of single servers with blocking after service.

Each service moves one job one step round a loop of K stations, so the states fall into K layers, and each
transition leads to the next layer. That leaves one linear system of a K-th of the states.
"""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError

_LARGEST_LAYER = 2000
_CHUNK_CELLS = 1 << 17

# The jobs at each station, and whether its server holds a finished one.
State = tuple[tuple[int, ...], tuple[bool, ...]]


class Layer(NamedTuple):
    """The transitions out of one layer of states. There is one for each working server of each state."""

    working: Array  # (states, stations), 0 or 1
    origin: Indices
    target: Indices  # in the next layer
    station: Indices


def _after_service(state: State, station: int, room: tuple[int, ...]) -> State:
    jobs, blocked = list(state[0]), list(state[1])
    blocked[station] = True
    # A job that moves on may release the one behind it.
    while blocked[station] and jobs[following := (station + 1) % len(room)] < room[following]:
        jobs[station], jobs[following], blocked[station] = jobs[station] - 1, jobs[following] + 1, False
        station = (station - 1) % len(room)
    return tuple(jobs), tuple(blocked)


@lru_cache(maxsize=32)
def layers(room: tuple[int, ...], pallets: int) -> tuple[Layer, ...]:
    """Enumerate the chain's states and transitions, layer by layer. `room` is the most jobs that each station holds."""
    count = len(room)
    first = tuple(min(max(pallets - sum(room[:station]), 0), room[station]) for station in range(count))
    start: State = (first, (False,) * count)
    places: list[dict[State, int]] = [{start: 0}, *({} for _ in room[1:])]
    moves: list[list[tuple[int, int, int]]] = [[] for _ in room]
    pending = deque([(start, 0)])
    while pending:
        state, layer = pending.popleft()
        following = places[(layer + 1) % count]
        for station in range(count):
            if state[0][station] and not state[1][station]:
                after = _after_service(state, station, room)
                if after not in following:
                    following[after] = len(following)
                    pending.append((after, (layer + 1) % count))
                moves[layer].append((places[layer][state], following[after], station))
        if len(following) > _LARGEST_LAYER:
            raise InputError(
                f"The chain for {count} stations and {pallets} pallets has too many states to solve. "
                "Use fewer pallets or smaller buffers, or closed_loop_bottleneck.",
                argument="pallets",
            )
    result = []
    for states, own in zip(places, moves, strict=True):
        origin, target, stations = np.array(own).T
        working = np.zeros((len(states), count))
        working[origin, stations] = 1
        result.append(Layer(working, origin, target, stations))
    return tuple(result)


def throughput(chain: tuple[Layer, ...], rates: Array) -> Array:
    """Compute the loop's throughput for each row of the (points, stations) `rates`."""
    size = max(1, _CHUNK_CELLS // max(len(layer.working) for layer in chain) ** 2)
    return np.concatenate([1 / _lap_time(chain, rates[start : start + size]) for start in range(0, len(rates), size)])


def _lap_time(chain: tuple[Layer, ...], rates: Array) -> Array:
    """Compute the mean time that the chain takes to return to its first layer, which is K services."""
    points, states = len(rates), len(chain[0].working)
    reached, elapsed = None, np.zeros((points, states, 1))
    for layer, following in zip(chain, (*chain[1:], chain[0]), strict=True):
        holding = 1 / (rates @ layer.working.T)
        step = np.zeros((points, len(layer.working), len(following.working)))
        step[:, layer.origin, layer.target] = rates[:, layer.station] * holding[:, layer.origin]
        elapsed += holding[..., None] if reached is None else reached @ holding[..., None]
        reached = step if reached is None else reached @ step
    assert reached is not None
    # The stationary p solves p (I - reached + 1 1') = 1', so p elapsed is the sum of this solution.
    return np.linalg.solve(np.eye(states) + 1 - reached, elapsed).sum((1, 2))
