"""A body that cools to 20 degrees: an emulator of it, and measurements."""

from functools import cache

import numpy as np

import mfgp

BOX = {"time": (0, 10), "start": (40, 100), "rate": (0.1, 0.8)}
TIMES = np.linspace(0.5, 9.5, 10)


def temperature(time, start=70.0, rate=0.35):
    return 20 + start * np.exp(-rate * time)


def measure(time=TIMES, seed=0, real=temperature):
    return np.random.default_rng(seed).normal(real(time), 0.5)


@cache
def emulator():
    X = mfgp.design.latin_hypercube(128, BOX)
    return mfgp.Kriging().fit(X, temperature(**X).rename("temperature"), noise_var=0)


def on_a_grid(time, measured, start, rate, variance=0.25, log_prior=0.0):
    """The posterior's means and sds from the formula, over two arrays of one shape."""
    misses = measured - temperature(time, start[..., None], rate[..., None])
    logs = log_prior - 0.5 * np.sum(misses**2 / variance, axis=-1)
    weights, values = np.exp(logs - logs.max()).ravel(), np.array([start.ravel(), rate.ravel()])
    return np.average(values, 1, weights), np.sqrt(np.cov(values, aweights=weights, ddof=0).diagonal())
