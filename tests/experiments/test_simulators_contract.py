"""What every simulator promises about shapes, streams and bad input."""

import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

pytest.importorskip("numba")

import mfgp
from experiments.simulators import assembly, dock, hospital, line, mg1, mms

LINE = [[0.25, 0.25, 0.7, 0.3, 0.3, 1.2], [0.26, 0.25, 0.71, 0.3, 0.31, 1.2]]
SYSTEMS = {
    "assembly": (partial(assembly.simulate, pieces=500), [[0.1, 0.1, 0.1, 0.1], [0.1, 0.101, 0.11, 0.1]]),
    "dock": (partial(dock.simulate, days=1, warmup=0), [[7, 68, 7, 29], [7, 69, 7, 28]]),
    "hospital": (partial(hospital.simulate, hours=500, warmup=0), hospital.DESIGN[[0, 2]]),
    "line": (partial(line.simulate, time=500), LINE),
    "real line": (partial(line.simulate, time=500, real=True), LINE),
    "mg1": (partial(mg1.simulate, method="queue"), [0.5, 0.51]),
    "mms": (lambda x, *more, **options: mms.simulate(x, 1, *more, servers=5, time=99, **options), [3.5, 3.55]),
}
each_system = pytest.mark.parametrize(("simulate", "points"), SYSTEMS.values(), ids=SYSTEMS)


@each_system
def test_a_run_depends_on_its_seed_and_place_alone(simulate, points):
    runs = simulate(points, 3, seed=1)
    assert runs.shape == (2, 3)
    assert_array_equal(simulate(points[0], 2, seed=1), runs[0, :2])
    rng = np.random.default_rng(1)
    assert len(np.unique([runs, *(simulate(points, 3, seed=seed) for seed in (2, rng, rng))])) == 24


@each_system
def test_neighbours_are_correlated_only_under_common_numbers(simulate, points):
    common = simulate(points, 60, seed=0, crn=True)
    assert np.corrcoef(common)[0, 1] > 0.8
    assert_array_equal(simulate(points[1], 2, seed=0, crn=True), common[1, :2])
    assert abs(np.corrcoef(simulate(points, 60, seed=0))[0, 1]) < 0.4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(dock.simulate, [7, 68, 7]), "Give 4 numbers"),
        (partial(dock.simulate, [[7, 68, 7, 29], [7, 0, 7, 29]]), "plans is 0 at [1, 1]"),
        (partial(dock.simulate, [7, 68, 7, 29], days=3), "less than days=3"),
        (partial(dock.tabulate, tolerance=0), "tolerance=0"),
        (partial(hospital.simulate, [2.5] * 9), "whole number"),
        (partial(hospital.simulate, hospital.BEDS, hours=1e-6, warmup=0), "Raise hours"),
        (partial(hospital.simulate, hospital.BEDS, 0), "replications=0"),
        (partial(line.simulate, [1, 1, np.nan, 1, 1, 1]), "finite"),
        (partial(line.simulate, [1, 1, 1, 1, -1, 1]), "at least 0"),
        (partial(line.simulate, LINE, when_full="drop"), "'lost' or 'wait'"),
        (partial(assembly.simulate, [0, 1, 0, 0]), "above 0"),
        (partial(assembly.simulate, "fast"), "array of numbers"),
        (partial(mg1.simulate, [0.5, 1]), "between 0 and 1"),
        (partial(mg1.simulate_with_gradient, 0.995), "step=0.01"),
        (partial(mms.simulate, 1, 2), "either customers or time"),
        (partial(mms.simulate, 1, [2, 1], customers=9, start="steady"), "steady state"),
        (partial(mms.simulate, [1, 1, 1], [2, 3], customers=9), "shapes (3,), (2,)"),
        (partial(mms.series, 1, [2, 3], customers=9), "one queue"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mfgp.InputError, match=re.escape(message)):
        call(seed=0)


@pytest.mark.parametrize("seed", [None, -1, 0.5])
def test_a_seed_is_required(seed):
    with pytest.raises(mfgp.InputError, match="seed="):
        mg1.simulate(0.5, seed=seed)
