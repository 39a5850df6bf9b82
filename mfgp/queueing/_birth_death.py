"""The steady state of a station with exponential servers. Closed forms are evaluated in logs to avoid overflow."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammaincc, gammaln

from mfgp._base.arrays import Array

_TINY = 1e-300  # stands in for a load of 0, whose log is not finite


class Occupancy(NamedTuple):
    free: Array  # the probability that a server is free
    waiting: Array  # the probability that every server is busy, but a waiting place is free
    full: Array  # the probability that an arrival is lost
    queue_length: Array


def log_free_odds(load: Array, servers: Array) -> Array:
    """Compute log(1 / B - 1) for Erlang's loss formula B.

    The incomplete gamma function extends it to real `servers`.
    """
    load, servers = np.broadcast_arrays(np.maximum(load, _TINY), servers)
    below = gammaincc(servers, load)
    odds = np.array(np.log(np.maximum(below, _TINY)) + load + gammaln(servers + 1) - servers * np.log(load))
    # Far into overload `below` underflows, and the sum of s (s - 1) ... (s - k) / load^(k + 1) converges fast.
    if (overloaded := below < 1e-100).any():
        left, load = servers[overloaded], load[overloaded]
        term = total = left / load
        while (np.abs(term) > 1e-17 * total).any():
            left = left - 1
            term = np.where(np.abs(term) > 1e-17 * total, term * left / load, 0)
            total = total + term
        odds[overloaded] = np.log(total)
    return odds


def occupancy(load: Array, queue_load: Array, servers: Array, places: Array) -> Occupancy:
    """Compute the steady state of a station with `servers` servers and `places` waiting places.

    A load is an arrival rate over one server's rate. `load` applies while a server is free, and `queue_load` otherwise.
    """
    slope = np.log(np.maximum(queue_load, _TINY) / servers)
    # State n >= servers has the weight exp(slope (n - servers)). All are divided by the largest of those.
    largest = np.maximum(slope, 0) * places
    falling = -np.abs(slope)
    log_free = log_free_odds(load, servers) - largest
    waiting = places * exprel(places * falling) / exprel(falling) * np.exp(-np.maximum(slope, 0))
    full = np.exp(np.minimum(slope, 0) * places)
    log_total = np.logaddexp(log_free, np.log(waiting + full))
    share = np.exp(-log_total)
    from_end = _mean_of_geometric(falling, places + 1)
    queue = np.where(slope > 0, places - from_end, from_end)
    return Occupancy(np.exp(log_free - log_total), waiting * share, full * share, queue * (waiting + full) * share)


def _mean_of_geometric(slope: Array, count: Array) -> Array:
    """Compute the mean of j in 0 ... count - 1 under the weights exp(slope j), for a slope of 0 or less."""
    flat = slope * count > -0.02  # the two terms below would cancel
    steep = np.where(flat, -1.0, slope)
    direct = count * np.exp(count * steep) / np.expm1(count * steep) - np.exp(steep) / np.expm1(steep)
    series = (count - 1) / 2 + (count**2 - 1) * slope / 12 - (count**4 - 1) * slope**3 / 720
    return np.where(flat, series, direct)
