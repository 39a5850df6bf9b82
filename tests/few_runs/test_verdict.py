"""The verdict on a few runs, and the forecast of what more would bring."""

import numpy as np
import pandas as pd
import pytest

import mfgp
from experiments.benchmarks import few_runs
from experiments.benchmarks.harness import rmse

LOW, GRID = np.linspace(0, 1, 25), np.linspace(0, 1, 200)


def fit(dear, top, **options):
    x, level = np.r_[LOW, top], np.repeat([0, 1], [25, len(top)])
    return mfgp.Kriging(**options).fit(x, np.where(level, dear(x), np.sin(9 * x)), level, 1e-6)


def near(x):
    return np.sin(9 * x) + 0.05 * np.cos(4 * x)


def test_a_close_cheap_level_earns_a_good_verdict_with_its_grounds():
    model = fit(near, np.linspace(0.1, 0.9, 4))
    check = model.check()
    assert (check.verdict, check.passed) == ("good", True)
    assert rmse(model.predict(GRID), near(GRID)) < 3 * check.expected_error < 0.2
    assert "The runs establish that level 1 follows level 0" in check.text
    assert "It rests on the prior for" in check.text


def test_two_runs_that_contradict_the_cheap_level_draw_a_warning():
    with pytest.warns(mfgp.FitWarning) as caught:
        model = fit(lambda x: 9 * x, np.array([0.2, 0.55]))
    assert model.check().verdict != "good"
    assert "is not identified" in " ".join(str(one.message) for one in caught)


def test_a_model_that_is_only_optimised_gets_no_verdict():
    check = fit(near, np.linspace(0.1, 0.9, 4), kernel="matern52").check()
    assert (check.verdict, check.passed) == ("unknown", False)


def test_the_forecast_grows_as_the_goal_falls_and_fills_the_gap_first():
    model = fit(near, np.array([0.0, 0.15, 0.3]))
    checks = [model.check(share * model.check().expected_error) for share in (2, 0.5, 0.1, 1e-6)]
    assert checks[0].more_sites == 0 < checks[1].more_sites < checks[2].more_sites
    assert checks[3].more_sites is None
    assert checks[1].where.shape == (checks[1].more_sites, 1)
    assert checks[1].where[0, 0] > 0.5
    assert checks[1].text.endswith(checks[1].forecast)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_the_forecast_is_borne_out_by_the_runs():
    ratios = [ratio for _, ratio in few_runs.forecast_outcomes(range(2000, 2020), "cpu")]
    assert len(ratios) > 5
    assert 0.2 < np.median(ratios) < 1.5


def test_a_forecast_for_many_noisy_runs_names_the_categories():
    rng = np.random.default_rng(0)
    X = pd.concat([pd.DataFrame({"load": np.linspace(0, 1, 20), "rule": ["fifo", "spt"] * 10})] * 3)
    model = mfgp.Kriging(kernel="matern52").fit(X, rng.normal(np.sin(4 * X["load"]), 0.2))
    check = model.check(0.7 * model.check(1).expected_error)
    assert "with 3 runs at each" in check.forecast
    assert 10 < check.more_sites < 60  # the error of an average falls as the root of the runs
    assert np.isfinite(model.predict(check.where)).all()


@pytest.mark.parametrize("error", [0, -1, np.nan, "small", True])
def test_a_senseless_goal_is_refused(error):
    with pytest.raises(mfgp.InputError, match="error must be"):
        mfgp.Kriging(kernel="matern52").fit(LOW, LOW**2, noise_var=1e-4).check(error)
