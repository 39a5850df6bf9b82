"""Studies of reliability, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfgp
from experiments.benchmarks import reliability as benchmark

LAWS = {"strength": stats.norm(10, 1), "load": stats.norm(3, 0.9)}
TRUTH = stats.norm.cdf(-7 / np.hypot(1, 0.9))


def margin(x):
    return x["strength"] - x["load"]


def holds(result, truth):
    return result.interval(0.99)[0] < truth < result.interval(0.99)[1]


def test_it_stops_when_the_chance_is_known_and_resumes_with_no_new_runs(tmp_path, quick):
    options = {"below": 0, "budget": 60, "history": tmp_path / "runs.jsonl", **quick}
    result = mfgp.reliability(margin, LAWS, **options)
    assert result.probability == pytest.approx(TRUTH, rel=0.05)
    assert holds(result, TRUTH)
    assert result.converged
    assert len(result.history) < 30
    assert mfgp.reliability(lambda _: 1 / 0, LAWS, **options).probability == result.probability
    with pytest.raises(mfgp.InputError, match="different search"):
        mfgp.reliability(margin, LAWS | {"load": stats.norm(4, 1)}, **options)


def test_runs_that_close_in_on_zero_do_not_make_it_a_bound():
    def simulate(x):
        return np.exp(-x[0]) - np.exp(-6.3)  # most of its values are just above 0

    with pytest.warns(mfgp.FitWarning, match="No run failed"):
        result = mfgp.reliability(simulate, [stats.norm()], below=0, budget=20, model=mfgp.Kriging(kernel="gaussian"))
    assert result.probability > 0
    assert not result.converged
    assert holds(result, stats.norm.sf(6.3))


def test_a_system_of_two_outputs_with_a_category(quick):
    def simulate(x):
        return {"stress": x["a"] + (x["kind"] == "old"), "sag": x["b"]}

    laws = {"a": stats.norm(), "b": stats.norm(), "kind": {"new": 3, "old": 1}}
    result = mfgp.reliability(simulate, laws, above={"stress": 4, "sag": 3.5}, either=True, budget=20, **quick)
    assert result.probability == pytest.approx(stats.norm.sf([4, 3, 3.5]) @ [0.75, 0.25, 1], rel=0.08)


def test_a_noisy_simulator_with_a_cheap_level_and_a_crash(quick):
    def simulate(x, level, seed):
        if next(calls) == 12:
            raise OSError
        return 4 - x[0] - 0.3 * (level == 0) + np.random.default_rng(seed).normal(0, 0.05)

    calls, options = iter(range(1000)), {"below": 0, "budget": 10, "cost": [0.2, 1], **quick}
    with pytest.raises(OSError, match="finished runs are kept") as caught:
        mfgp.reliability(simulate, [stats.norm()], **options)
    result = mfgp.reliability(simulate, [stats.norm()], **options, history=caught.value.finished_runs)
    assert holds(result, stats.norm.sf(4))
    assert result.interval()[1] < 2 * result.interval()[0]
    assert abs(np.median(result.history.x[-5:]) - 4) < 0.5


def test_suggest_puts_runs_where_the_limit_is_likeliest():
    X = mfgp.design.latin_hypercube(10, {"strength": (5, 15), "load": (-1, 7)})
    model = mfgp.Kriging(kernel="matern52", transform="none", log_inputs=None).fit(X, margin(X), noise_var=0.01)
    runs = pd.DataFrame(mfgp.design.suggest(model, 8, distributions=LAWS, below=0).rows()["X"])
    assert len(runs) == 8
    assert np.abs(runs.mean() - 6.13).max() < 1
    for options in ({"below": 0}, {"distributions": LAWS}):
        with pytest.raises(mfgp.InputError, match="needs"):
            mfgp.design.suggest(model, 8, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"below": None}, "needs above, below"),
        ({"budget": 3}, "too small"),
        ({"tolerance": 5}, "tolerance"),
        ({"distributions": {"strength": 1, "load": 2}}, "Let one vary"),
        ({"distributions": 3}, "must be a dict"),
        ({"distributions": [stats.norm()], "below": {"y": 0}}, "names"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(mfgp.InputError, match=words):
        mfgp.reliability(margin, **{"distributions": LAWS, "below": 0, "budget": 20} | options)


def test_the_benchmark_s_truth_is_the_published_one():
    (row,) = benchmark.main(["--quick"])
    assert row["chance"] == pytest.approx(3.01e-3, rel=0.01)
    assert row["median error"] < 0.1
