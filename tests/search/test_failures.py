"""Runs that give no result, in each of the ways that a simulator has of saying so."""

import numpy as np
import pytest

import mfgp
from mfgp.search import Search

PROBLEM = {"bounds": [(0, 1)] * 2, "budget": 26}


def value(x):
    """Lowest at (0.8, 0.8), where it fails. The best that can be run is 0.32, at (0.4, 0.4)."""
    return float(((x - 0.8) ** 2).sum()) if x.sum() <= 0.8 else None


@pytest.mark.parametrize("mark", [np.nan, 1e6], ids=["NaN", "penalty"])
def test_the_search_learns_where_runs_fail(mark, quick):
    result = mfgp.minimize(lambda x: value(x) or mark, **PROBLEM, options=quick)
    assert value(result.x) < 0.4
    assert result.estimate == pytest.approx(value(result.x), abs=0.02)
    assert np.mean(result.history.x[10:].sum(axis=1) > 1.1) < 0.25  # a random search has 40%
    assert ("failed" if np.isnan(mark) else "penalty") in result.text


def test_it_learns_from_cancelled_runs_too(quick):
    search, asked = Search(**PROBLEM | {"budget": 16}, options=quick), 0
    while runs := search.ask():
        asked += 1
        search.cancel(runs[0]) if value(runs[0].x) is None else search.tell(runs[0], value(runs[0].x))
    assert asked < 45
    assert value(search.result().x) < 0.4


def test_an_exception_stops_the_search_unless_it_is_caught():
    def simulate(x):
        return 1 / int(x[0] < 0.7) + x[0]

    problem = {"bounds": (0, 1), "budget": 30, "method": "gps", "options": {"replications": 2}}
    with pytest.raises(ZeroDivisionError):
        mfgp.minimize(simulate, **problem, catch=KeyError)
    history = mfgp.minimize(simulate, **problem, catch=ZeroDivisionError).history
    assert set(history.error[history.x[:, 0] >= 0.7]) == {"ZeroDivisionError: division by zero"}
    assert np.isnan(history.y).tolist() == (history.x[:, 0] >= 0.7).tolist()


def test_a_simulator_that_always_fails_gives_its_first_error():
    with pytest.raises(mfgp.InputError, match=r"6 of 6 runs failed\. The first error was: KeyError"):
        mfgp.minimize(lambda x: {}["a"], bounds=(0, 1), budget=6, catch=True)
