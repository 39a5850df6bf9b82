"""Uncertain inputs against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from mfgp.diagnostics import propagate, sobol_indices

BOX = {"a": (-5, 5), "b": (-5, 5)}
NORMALS = {"a": stats.norm(0, 1), "b": stats.norm(0.5, 0.5)}
EXPONENT = stats.norm(0.1, np.hypot(0.3, 0.1))  # of 0.3 a + 0.2 b
SMALL = {"n": 2**14}


def growth(a, b):
    return np.exp(0.3 * a + 0.2 * b)


def fitted(y, X, **data):
    return mfgp.Kriging(kernel="gaussian", transform="none").fit(X, y, **data)


@pytest.fixture(scope="module")
def model():
    X = mfgp.design.latin_hypercube(50, BOX)
    return fitted(growth(**X), X, noise_var=0)


def test_a_lognormal_output_and_its_chance_of_one_in_a_thousand(model):
    risk, truth = propagate(model, NORMALS), stats.lognorm(EXPONENT.std(), scale=np.exp(0.1))
    assert_allclose([risk.mean, risk.std], [truth.mean(), truth.std()], rtol=0.005)
    assert_allclose(risk.quantile([0.01, 0.5, 0.99]), truth.ppf([0.01, 0.5, 0.99]), rtol=0.01)
    for chance in (risk.probability(above=truth.isf(0.001)), risk.probability(below=truth.ppf(0.001))):
        assert chance == pytest.approx(0.001, rel=0.3)
        assert 0.0005 < chance.interval()[0] < 0.001 < chance.interval()[1] < 0.002
    assert risk.probability(*truth.ppf([0.2, 0.7])) == pytest.approx(0.5, abs=0.003)
    assert pickle.loads(pickle.dumps(chance)).interval() == chance.interval()
    never = risk.probability(above=1e6)
    assert never == never.interval()[0] == 0 < never.interval()[1] < 1e-4


def test_the_interval_is_that_of_whole_sample_paths():
    x = np.linspace(-3, 3, 9)
    rough = mfgp.Kriging(kernel="matern52", transform="none").fit(x, x + np.sin(2 * x), noise_var=0.1)
    paths = rough.posterior(stats.norm(0, 0.8).ppf((np.arange(600) + 0.5) / 600)).sample(3000, 0)
    chance, chances = propagate(rough, stats.norm(0, 0.8), **SMALL).probability(above=1), np.mean(paths > 1, axis=1)
    assert chance == pytest.approx(chances.mean(), abs=0.01)
    assert_allclose(chance.interval(0.9), np.quantile(chances, [0.05, 0.95]), atol=0.025)


def test_draws_keep_their_dependence_and_other_forms_agree(model):
    a = stats.norm.ppf((np.arange(2048) + 0.5) / 2048)
    tied = propagate(model, pd.DataFrame({"b": -1.5 * a, "a": a}), **SMALL)
    assert (tied.mean, tied.std) == pytest.approx((1, 0), abs=0.005)
    for given, at, mean in [
        ({"a": a}, {"b": 2}, np.exp(0.4 + 0.045)),
        ([(0, 2), 0], None, np.expm1(0.6) / 0.6),
        ({"a": {0: 1, 2: 3}, "b": 0}, None, 0.25 + 0.75 * np.exp(0.6)),
        ({"a": stats.bernoulli(0.5), "b": 0}, None, (1 + np.exp(0.3)) / 2),
        (stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]), None, np.exp(0.19 / 2)),
    ]:
        assert propagate(model, given, at=at, **SMALL).mean == pytest.approx(mean, rel=0.01)


def test_it_warns_where_the_inputs_or_the_event_leave_the_design(model):
    with pytest.warns(mfgp.ExtrapolationWarning, match="'a' reaches"):
        assert propagate(model, {"a": stats.norm(0, 5), "b": 0}, **SMALL).outside > 0.1
    risk = propagate(model, {"a": stats.norm(0, 2), "b": 0}, **SMALL)
    with pytest.warns(mfgp.ExtrapolationWarning, match="of this chance comes from inputs outside"):
        risk.probability(above=growth(5.5, 0))


def test_one_skewed_run_with_categories():
    rng = np.random.default_rng(0)
    X = pd.concat([mfgp.design.latin_hypercube(12, {"load": (0, 1), "rule": ["p", "q"]})] * 400)
    waits = mfgp.Kriging(kernel="gaussian").fit(X, rng.exponential(1 + X["load"] + (X["rule"] == "q")))
    risk = propagate(waits, {"load": 0.5, "rule": {"p": 3, "q": 1}}, include_noise=True, **SMALL)
    truth = 0.75 * np.exp(-6 / 1.5) + 0.25 * np.exp(-6 / 2.5)
    assert risk.probability(above=6) == pytest.approx(truth, rel=0.2)
    assert risk.samples.min() >= 0
    assert propagate(waits, {"load": 0.5, "rule": ["p", "q"]}, **SMALL).mean == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("kind", [mfgp.FieldKriging, mfgp.ExtendedKernelRegression])
def test_other_models(kind):
    X = mfgp.design.latin_hypercube(60, BOX)
    y, field = X["a"] + 2 * X["b"], kind is mfgp.FieldKriging
    other = kind().fit(X, np.c_[0 * y + X["a"], y] if field else y)
    risk = propagate(other, NORMALS, response=1 if field else None, **SMALL)
    assert (risk.mean, risk.std) == pytest.approx((1, 2**0.5), rel=0.02)
    assert risk.probability(above=1).interval()[0] < 0.5 < risk.probability(above=1).interval()[1]


def test_sobol_indices_follow_the_distributions(model):
    first = np.expm1(np.array([0.3, 0.1]) ** 2) / np.expm1(0.1)
    assert_allclose(sobol_indices(model, distributions=NORMALS).first_order, first, atol=0.01)
    assert_allclose(sobol_indices(model, distributions={"a": 1.0}).total_order, [0, 1], atol=1e-6)
    draws = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]).rvs(500, 0)
    with pytest.warns(mfgp.FitWarning, match="'a' and 'b' are correlated"):
        sobol_indices(model, distributions=draws)
    with pytest.warns(mfgp.ExtrapolationWarning):
        sobol_indices(model, distributions={"a": stats.norm(0, 9)})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"a": 1}, "lacks 'b'"),
        ({"a": 1, "c": 1}, "names 'c'"),
        ({"a": 1, "b": (2, 1)}, "lower end first"),
        ({"a": 1, "b": stats.norm(0, -1)}, "no quantiles"),
        ({"a": 1, "b": stats.gamma}, "no quantiles"),
        ({"a": 1, "b": "wide"}, "distributions"),
        ({"a": 1, "b": [1, np.nan, 2]}, "distributions"),
        ({"a": 1, "b": {1: -1}}, "weights"),
        ({"a": np.ones(5), "b": np.ones(6)}, "row by row"),
        (np.ones((9, 3)), "an entry for each"),
        (None, "must be a dict"),
    ],
)
def test_bad_distributions(model, given, words):
    with pytest.raises(mfgp.InputError, match=words):
        propagate(model, given)


@pytest.mark.parametrize("ends", [{}, {"above": 2, "below": 1}, {"above": np.nan}, {"below": "1"}])
def test_bad_limits(model, ends):
    with pytest.raises(mfgp.InputError, match="probability needs"):
        propagate(model, NORMALS, n=64).probability(**ends)
