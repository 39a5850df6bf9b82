import numpy as np
import pytest

import mfgp
from mfgp.search import Search


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": None}, "bounds or candidates"),
        ({"bounds": None, "candidates": []}, "feasible set is empty"),
        ({"candidates": [2, 3]}, "feasible set is empty"),
        ({"bounds": (0.2, 0.8), "integer": True}, "feasible set is empty"),
        ({"integer": True, "constraint": lambda X: X[:, 0] > 1}, "feasible set is empty"),
        ({"candidates": [0.5]}, "only one feasible point"),
        ({"candidates": [0.5, np.nan]}, "candidates is NaN"),
        ({"budget": 3}, "too small to start.* at least 4 "),
        ({"budget": 14, "method": "gps"}, "too small to start.* at least 15 "),
        ({"options": {"start": 10, "replications": 2}}, "too small to start.* at least 21 "),
        ({"cost": [1, 10]}, "too small to start.* at least 43 "),
        ({"budget": np.inf}, "budget must be a finite"),
        ({"cost": {"low": 0, "high": 1}}, "cost must be a finite number above 0"),
        ({"cost": [2, 1]}, "cost must rise"),
        ({"cost": 2}, "cost must be a dict"),
        ({"cost": [1, 2], "method": "gps"}, "takes no cost"),
        ({"method": "segps"}, "needs a trend"),
        ({"method": "gps", "trend": np.sin}, "takes no trend"),
        ({"method": "ego"}, "not known"),
        ({"options": {"sigma": 1}}, "keys among"),
        ({"options": {"model": mfgp.Kriging(kernel="cubic")}}, "kernel='cubic' is not known"),
        ({"method": "gps", "options": {"sigma": 0}}, "sigma"),
        ({"trend": [1, 2]}, "trend must be a function"),
        ({"candidates": [0, 0.5, 1], "trend": [1, 2]}, "2 rows for 3 points"),
        ({"trend": lambda X: X * np.inf}, "trend is not finite at x"),
        ({"executor": 4}, "executor must be"),
        ({"workers": 0}, "workers must be"),
        ({"history": "."}, "must be a file"),
        ({"subject_to": {"wait": (None, 5)}}, "needs an objective"),
        ({"objective": "a", "subject_to": {"wait": 5}}, r"Give \(low, high\)"),
        ({"objective": "a", "subject_to": {"wait": (5, 2)}}, "the lower first"),
        ({"objective": "a", "maximize": ["b"]}, "not among the objectives"),
        ({"objective": ["a", "a"]}, "different names"),
        ({"objective": ["a", "b"], "method": "gps"}, "gps"),
        ({"log": True}, "log needs positive inputs"),
        ({"bounds": {"rule": ["a", "a"]}}, "different categories"),
        ({"catch": "all"}, "catch must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_run_or_file(change, message, tmp_path):
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.minimize(pytest.fail, **{"bounds": (0, 1), "budget": 20, "history": tmp_path / "runs", **change})
    assert not list(tmp_path.iterdir())


def test_a_bad_tell_or_add_changes_nothing():
    search = Search(bounds=(0, 1), budget=20, method="gps")
    first, second = search.ask(2)
    search.tell(first, 1)
    search.tell(first.id, np.array([1.0]))
    for call, message in [
        (lambda: search.tell(first, 2), "already told"),
        (lambda: search.tell(99, 2), "never asked"),
        (lambda: search.tell(first, None), "already told"),
        (lambda: search.tell(second, [1, 2]), "one number"),
        (lambda: search.tell(second, {"cost": 1}), "name the objective"),
        (lambda: search.cancel(first), "has finished"),
        (lambda: search.add([0.5, np.nan], [1, 1]), "at row 1"),
        (lambda: search.add([0.5], [np.inf]), "y is infinite"),
        (search.result, "too few"),
        (lambda: search.result(after=2), "more than the 1 finished"),
    ]:
        with pytest.raises(mfgp.InputError, match=message):
            call()
    assert (search.history.y.tolist(), [run.id for run in search.pending]) == ([1], [second.id])
