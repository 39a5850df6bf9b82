"""The closed-loop assembly system of Lin, Matta and Shanthikumar (2019), with blocking after service.

Six pallets go round six stations, with one buffer slot before each. Stations 1 to 3 have one type of machine, and 4 to
6 another. A point is the types' mean processing times and then their squared coefficients of variation,
(x1, x2, scv1, scv2). The times are gamma. The response is the throughput.
"""

from typing import Any

import numpy as np
from numba import njit

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array, constant
from experiments.simulators._streams import Seed, Streams, replicate

STATIONS = 6
PALLETS = 6
BUFFER_SLOTS = 1
MACHINE_TYPES = (0, 0, 0, 1, 1, 1)
BOUNDS = constant([[0.05, 0.05, 0, 0], [0.15, 0.15, 0.15, 0.15]])  # lower, upper

_BLOCK = 16_384  # pieces drawn at once, which keeps a long run in the processor's cache


def simulate(
    points: Any, replications: int = 1, *, seed: Seed, crn: bool = False, pieces: int = 20_000, warmup: int = 200
) -> Array:
    """Pieces per unit of time, after the first `warmup` of `pieces`. The paper has 500,000 of 1,000,000.

    `points` is (4,) or (n, 4), and the result is (replications,) or (n, replications).
    """
    points = check.numbers(points, "points", 4)
    check.require(points >= 0, points, "points", "at least 0")
    check.positive(points[..., :2], "points")
    pieces, warmup = check.whole(pieces, "pieces"), check.whole(warmup, "warmup", least=0)
    check.run_length(pieces, warmup, "pieces")

    def run(point: Array, streams: Streams) -> float:
        left, warm_at = np.zeros(STATIONS), 0.0
        for done in range(0, pieces, _BLOCK):
            size = min(_BLOCK, pieces - done)
            first, second = (
                streams.gamma(mean, scv * mean**2, 3 * size, kind, done // _BLOCK).reshape(size, 3)
                for kind, (mean, scv) in enumerate(point.reshape(2, 2).T)
            )
            unloaded = np.empty(size)
            _circulate(first, second, left, unloaded)
            if done < warmup <= done + size:
                warm_at = unloaded[warmup - done - 1]
        return float((pieces - warmup) / (left[0] - warm_at))

    return replicate(run, points, replications, seed, crn)


@njit(cache=True, nogil=True)
def _circulate(first: Array, second: Array, left: Array, unloaded: Array) -> None:
    """Advance `left`, each station's latest departure, by a round for each row of processing times.

    Each station starts with one pallet and has room for two. So its n-th piece is the (n-1)-th to leave the station
    before, and can move on once the (n-1)-th has left the station after.
    """
    for piece in range(len(unloaded)):
        before, around = left[STATIONS - 1], left[0]
        for station in range(STATIONS):
            work = first[piece, station] if station < 3 else second[piece, station - 3]
            own, after = left[station], (left[station + 1] if station + 1 < STATIONS else around)
            left[station] = max(max(before, own) + work, after)
            before = own
        unloaded[piece] = left[0]
