"""A link must not send a prediction far beyond the data, and a share stays a share."""

import numpy as np
import pandas as pd
import pytest

import mfgp
from experiments.benchmarks import synthetic


@pytest.mark.parametrize("seed", [1, 2, 5, 10])
def test_a_step_from_nearly_nothing_has_no_deviation_of_hundreds(seed):
    X, points = np.random.default_rng(seed).random((28, 3)), np.random.default_rng(99).random((500, 3))
    posterior = mfgp.Kriging().fit(X, np.where(X[:, 0] < 0.5, 1e-3, 1 + X[:, 2]), noise_var=0).posterior(points)
    assert posterior.std.max() < 20


@pytest.mark.parametrize("seed", [1012, 2020, 2038])
def test_a_negative_power_that_fails_cross_validation_is_not_used(seed):
    task = synthetic.formula_task("branin", None, seed)
    error = mfgp.Kriging().fit(**task.data).predict(task.points) - task.truth
    assert np.sqrt(np.mean(error**2)) < task.truth.std()


@pytest.fixture(scope="module")
def days():
    load = np.repeat(np.linspace(0, 1, 20), 6)
    late = np.random.default_rng(0).binomial(300, 0.93 * np.clip(2 * load - 1, 0, 1) ** 2) / 300
    return pd.DataFrame({"load": load, "late": late, "cost": 3 - 5 * load})


def test_a_share_that_is_mostly_zero_is_known_for_one(days):
    model = mfgp.Kriging().fit(days["load"], days["late"])
    assert model.limits_ == (0, 1)
    assert model.predict([1.3])[0] <= 1


def test_each_output_can_have_limits_of_its_own(days, tmp_path):
    model = mfgp.Kriging(kernel="matern52", limits={"late": (0, 2)}).fit(days[["load"]], days[["late", "cost"]])
    model.save(tmp_path / "first")
    loaded = mfgp.load(tmp_path / "first")
    loaded.save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    for one in (model, loaded.update([[0.5]], [[0, 0.5]], refit=True)):
        assert [part.limits_ for part in one.estimators_] == [(0, 2), (None, None)]
    assert model.estimators_[0].update([[0.5]], [0], refit=True).limits_ == (0, 2)
    with pytest.raises(mfgp.InputError, match="limits names 'lat'"):
        mfgp.Kriging(limits={"lat": (0, 1)}).fit(days[["load"]], days["late"])


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_cliff_down_to_a_tiny_value_gets_no_log(seed):
    X, points = (np.random.default_rng(seed + 2 * size).random((size, 3)) for size in (28, 500))
    y, truth = (np.where(x[:, 0] < 0.5, 1e-3, 1 + x[:, 2]) for x in (X, points))
    found = mfgp.Kriging().fit(X, y, noise_var=0).predict(points)
    assert found.max() < 3
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.8 * truth.std()


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_a_negative_response_is_fitted_as_its_mirror_image():
    X, points = np.random.default_rng(0).random((2, 40, 3))
    y = np.exp(np.sin(3 * X) @ [3, 2, 1])
    positive, negative = (mfgp.Kriging().fit(X, sign * y).posterior(points) for sign in (1, -1))
    np.testing.assert_allclose(negative.mean, -positive.mean, rtol=1e-4)
    np.testing.assert_allclose(negative.quantile(0.1), -positive.quantile(0.9), rtol=1e-3)


def test_counts_that_fall_like_a_power_are_followed_into_their_steep_end():
    rng = np.random.default_rng(40)
    X, points = rng.uniform(0.01, 1, (80, 2)), rng.uniform(0.01, 1, (500, 2))
    rate, truth = (40 * (0.5 + x[:, 1]) / x[:, 0] for x in (X, points))
    counts = rng.poisson(rate)
    model, without = (mfgp.Kriging(log_inputs=logs).fit(X, counts) for logs in ("auto", None))
    assert "x0" in model.log_inputs_
    found, plain = (np.sqrt(np.mean((one.predict(points) - truth) ** 2)) for one in (model, without))
    assert found < 0.6 * plain
