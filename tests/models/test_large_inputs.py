"""Memory follows the number of sites, not the number of runs or of points predicted."""

import re
import sys

import numpy as np
import pytest

import mfgp
from tests.support.processes import run_python

# The peak comes from /proc, because getrusage would count the parent's too.
MEASURE = """
import json, re
from pathlib import Path
import numpy as np
import mfgp

def megabytes(field):
    return int(re.search(field + r":\\s+(\\d+)", Path("/proc/self/status").read_text())[1]) / 1024

rng = np.random.default_rng(0)
sites = rng.uniform(size=(100, 2))

def fit(runs, kernel="auto"):
    X = np.repeat(sites, runs, axis=0)
    return mfgp.Kriging(kernel=kernel, device="cpu").fit(X, np.sin(5 * X).sum(axis=1) + rng.normal(0, 1, len(X)))

fit(5).predict(sites, return_std=True)
few_runs = megabytes("VmHWM")
model = fit(1000)
report = {"sites": model.n_sites_, "many runs": megabytes("VmHWM") - few_runs}

model, X = fit(1000, "matern52"), rng.uniform(size=(1_500_000, 2))
before = megabytes("VmRSS")
mean, std = model.predict(X, return_std=True)
report["many points"] = megabytes("VmHWM") - before - (mean.nbytes + std.nbytes) / 2**20
report["worst error"] = np.abs(mean - np.sin(5 * X).sum(axis=1)).max()
print(json.dumps(report))
"""


@pytest.fixture(scope="module")
def measured():
    if sys.platform != "linux":
        pytest.skip("peak memory is read from /proc")
    return run_python(MEASURE)


def test_100_sites_with_1000_runs_each_cost_what_100_sites_cost(measured):
    assert measured["sites"] == 100
    assert measured["many runs"] < 70  # MB; a matrix of runs by sites alone takes 76


def test_memory_stays_flat_over_one_and_a_half_million_points(measured):
    assert measured["many points"] < 300  # MB; a matrix of points by sites alone takes 1,144
    assert measured["worst error"] < 0.6


def test_too_many_sites_for_the_exact_solver_are_refused_with_size_and_remedy():
    x = np.linspace(0, 1, 600_000)
    with pytest.raises(mfgp.InputError, match=r"600,?000") as caught:
        mfgp.Kriging(solver="exact").fit(x, np.sin(x))
    assert re.search(r"\d [GT]i?B", str(caught.value))
    assert re.search("vecchia|fewer|subset", str(caught.value), re.IGNORECASE)
