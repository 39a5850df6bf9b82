"""The event loop of an open network without waiting rooms, with blocking after service."""

import numpy as np
from numba import njit

from experiments.simulators._checks import Array, Integers


@njit(cache=True, nogil=True)
def run_network(
    beds: Integers,
    arrivals: Array,
    unit: Integers,
    service: Array,
    onward: Integers,
    warmup: float,
    horizon: float,
    censored: bool,
) -> tuple[float, int]:
    """The total stay, and the number, of the patients who leave between `warmup` and `horizon`.

    If `censored`, they must also have arrived after `warmup`.

    Visit v needs `service[v]` in `unit[v]` and is followed by visit `onward[v]`, or by none if that is -1. Patient i's
    first visit is number i.
    """
    room = 1
    for index in range(len(beds)):
        room += beds[index]
    occupied = np.zeros(len(beds), np.int64)
    admitted_at = np.empty(len(unit))
    # Visits in service, the soonest to end last. Entry 0 never ends.
    ending, ends_at, serving = np.zeros(room, np.int64), np.empty(room), 0
    ends_at[0] = np.inf
    blocked, waiting = np.zeros(room, np.int64), 0  # finished visits, the longest blocked first
    starting = np.zeros(room, np.int64)
    via, frontier = np.zeros(len(beds), np.int64), np.zeros(len(beds), np.int64)
    patient, total, discharged = 0, 0.0, 0

    while True:
        starts = 0
        if patient < len(arrivals) and arrivals[patient] < ends_at[serving]:
            clock = arrivals[patient]
            if occupied[unit[patient]] < beds[unit[patient]]:
                occupied[unit[patient]] += 1
                admitted_at[patient], starting[0], starts = clock, patient, 1
            patient += 1
        else:
            clock, visit = ends_at[serving], ending[serving]
            if clock > horizon:
                return total, discharged
            serving -= 1
            following, freed = onward[visit], unit[visit]
            if following < 0:
                if (admitted_at[visit] if censored else clock) >= warmup:
                    total += clock - admitted_at[visit]
                    discharged += 1
            else:
                admitted_at[following], target = admitted_at[visit], unit[following]
                if occupied[target] < beds[target]:
                    occupied[target] += 1
                    starting[0], starts = following, 1
                else:
                    if _chain(target, freed, blocked, waiting, unit, onward, via, frontier):
                        starting[0], starts = following, 1
                        while freed != target:
                            starting[starts], freed = onward[via[freed]], unit[via[freed]]
                            waiting = _remove(starting[starts], blocked, waiting, onward)
                            starts += 1
                    else:
                        blocked[waiting] = visit
                        waiting += 1
                    freed = -1
            while freed >= 0:  # whoever takes a freed bed frees another
                place = 0
                while place < waiting and unit[onward[blocked[place]]] != freed:
                    place += 1
                if place == waiting:
                    occupied[freed] -= 1
                    break
                starting[starts], freed = onward[blocked[place]], unit[blocked[place]]
                waiting = _remove(starting[starts], blocked, waiting, onward)
                starts += 1

        for index in range(starts):
            end, place = clock + service[starting[index]], serving
            while ends_at[place] < end:
                ending[place + 1], ends_at[place + 1] = ending[place], ends_at[place]
                place -= 1
            ending[place + 1], ends_at[place + 1] = starting[index], end
            serving += 1


@njit(cache=True, nogil=True)
def _chain(
    start: int,
    goal: int,
    blocked: Integers,
    waiting: int,
    unit: Integers,
    onward: Integers,
    via: Integers,
    frontier: Integers,
) -> bool:
    """Whether blocked patients link unit `start` to `goal`. `via` gets the visit that waits for each unit reached."""
    for index in range(len(via)):
        via[index] = -1
    frontier[0], searched, found = start, 0, 1
    while searched < found:
        if frontier[searched] == goal:
            return True
        for place in range(waiting):
            visit = blocked[place]
            wanted = unit[onward[visit]]
            if unit[visit] == frontier[searched] and wanted != start and via[wanted] < 0:
                via[wanted], frontier[found] = visit, wanted
                found += 1
        searched += 1
    return False


@njit(cache=True, nogil=True)
def _remove(following: int, blocked: Integers, waiting: int, onward: Integers) -> int:
    """Take out the blocked visit that precedes `following`, and return how many remain."""
    kept = 0
    for place in range(waiting):
        if onward[blocked[place]] != following:
            blocked[kept] = blocked[place]
            kept += 1
    return kept
