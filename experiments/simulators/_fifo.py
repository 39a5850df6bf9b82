"""A first-come, first-served queue with several servers."""

import numpy as np
from numba import njit

from experiments.simulators._checks import Array


@njit(cache=True, nogil=True)
def serve(arrivals: Array, services: Array, free_at: Array, waits: Array) -> None:
    """Fill `waits`, and update `free_at`: the time at which each server is next free, in rising order."""
    last = len(free_at) - 1
    for customer in range(len(arrivals)):
        start = max(arrivals[customer], free_at[0])
        waits[customer] = start - arrivals[customer]
        finish = start + services[customer]
        # Drops the first and inserts `finish` without a branch, which beats a heap at these sizes.
        for server in range(last):
            free_at[server] = min(max(free_at[server], finish), free_at[server + 1])
        free_at[last] = max(free_at[last], finish)


def waiting_times(arrivals: Array, services: Array, servers: int) -> Array:
    """From an empty system."""
    waits = np.empty(len(arrivals))
    serve(arrivals, services, np.zeros(servers), waits)
    return waits
