"""The method, against the paper's figures and a naive loop over its equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from experiments import lin_function as lin
from experiments.benchmarks import kernel_regression
from mfgp import ExtendedKernelRegression
from mfgp._models.regression import selection, smoother
from tests.ekr.naive import naive, naive_score, problem
from tests.support.checks import assert_close, assert_same_posterior

WORKED = np.array(lin.WORKED_DESIGN)
POINTS = np.random.default_rng(9).random((5, 2))
HELD = {"theta1": [0.05, 0.2], "theta2": 2.0}


def worked(trend=lin.low_models, **options):
    return ExtendedKernelRegression(**options).fit(WORKED, lin.high(WORKED), trend=trend)


def test_the_test_function_gives_the_papers_table():
    assert_allclose(lin.high(WORKED[:4]), [4.277, 4.202, 4.855, 5.254], atol=2e-3)
    assert_allclose(lin.low_models(WORKED[:2]), [[1.004, 2.213], [2.090, 2.477]], atol=2e-3)


def test_the_worked_example(device):
    model = worked(theta1=0.0028, theta2=0.5434, device=device)
    posterior = model.posterior([0.25, 0.75])
    assert_allclose(posterior.estimates[0], [5.301, 4.560], atol=5e-4)
    assert_allclose(posterior.squared_errors, [[0.00083, 0.0928], [0.340, 0.00069]], rtol=6e-3)
    assert_allclose(posterior.weights, np.eye(2), atol=1e-12)
    assert model.loo_score_ == pytest.approx(0.0569, abs=5e-5)


def test_selection_on_the_worked_example(device):
    model = worked(device=device)
    assert (*model.theta1_, model.theta2_) == pytest.approx((0.0028, 0.5434), rel=0.02)
    assert worked(None, device=device).theta1_ == pytest.approx([0.0147], abs=1e-4)  # the paper's Figure 3(a)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("scalings", [["additive"] * 2, ["multiplicative"] * 2, ["multiplicative", "additive"]])
@pytest.mark.parametrize("fallback", [False, True])
def test_it_matches_the_equations(degree, scalings, fallback, device):
    X, y, models = problem(seed=degree)
    model = ExtendedKernelRegression(degree=degree, scaling=scalings, fallback=fallback, device=device, **HELD)
    posterior = model.fit(X, y, trend=models).posterior(POINTS)
    Q, q = (np.column_stack([models(x), np.full((len(x), int(fallback)), 7.0)]) for x in (X, POINTS))
    options = {"degree": degree, "scalings": scalings + ["multiplicative"] * fallback, **HELD}
    expected = [naive(X, y, Q, *point, **options) for point in zip(POINTS, q, strict=True)]
    for name in expected[0]:
        assert_close(getattr(posterior, name), [one[name] for one in expected])
    assert_close(model.loo_score_, naive_score(X, y, Q, **options))
    assert_close(posterior.interval(0.9), norm.interval(0.9, posterior.mean, posterior.std))
    assert_close(model.weights(POINTS), posterior.weights)
    assert_close(model.predict(POINTS, return_std=True), [posterior.mean, posterior.std])


def test_no_trend_and_degree_0_is_nadaraya_watson():
    kernel = np.exp(-(((WORKED - 0.3) / np.ptp(WORKED)) ** 2) / 0.02)
    assert_close(worked(None, degree=0, theta1=0.01).predict([0.3]), [np.average(lin.high(WORKED), weights=kernel)])


@pytest.mark.parametrize("theta1", [1e-9, 1e-3, None])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_a_model_that_is_off_by_a_polynomial_is_made_exact(degree, theta1):
    def truth(x):
        return models(x)[:, 1] + ((x + 1) ** degree).sum(axis=1)

    X, _, models = problem()
    model = ExtendedKernelRegression(degree=degree, theta1=theta1, theta2=0.5).fit(X, truth(X), trend=models)
    points = np.vstack([POINTS, X[:2], 3 * POINTS])
    assert_close(model.predict(points), truth(points), 1e-5)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("scaling", ["additive", "multiplicative"])
def test_it_stays_finite_far_from_the_design(degree, scaling):
    model = worked(degree=degree, scaling=scaling, theta1=0.0028, theta2=0.5)
    posterior = model.posterior([0.25, 5, -100, 1e9, -1e300])
    assert np.isfinite([posterior.mean, posterior.variance, *posterior.interval()]).all()
    assert_allclose(posterior.weights.sum(axis=1), 1)
    assert (posterior.std[1:] > 100).all()
    assert_close(posterior.mean[:1], model.predict([0.25]))


def test_errors_of_zero_tie():
    X, _, _ = problem()
    model = ExtendedKernelRegression(fallback=True).fit(X, np.full(30, 4.0), trend=lambda x: np.ones(len(x)))
    assert_close(model.predict(POINTS, return_std=True), [[4.0] * 5, [0.0] * 5])
    assert_allclose(model.weights(POINTS), 0.5)


def test_selection_beats_a_search_of_the_naive_score():
    X, y, models = problem(20)
    model = ExtendedKernelRegression().fit(X, y, trend=models)
    tries = 10 ** np.random.default_rng(0).uniform([-2, -2, -1], 1, (40, 3))
    assert model.loo_score_ <= min(naive_score(X, y, models(X), one[:2], one[2]) for one in tries)
    assert_close(model.loo_score_, naive_score(X, y, models(X), model.theta1_, model.theta2_), 1e-6)


def test_tied_and_held_bandwidths():
    X, y, models = problem(inputs=4)

    def fitted(**options):
        return ExtendedKernelRegression(**options).fit(X, y, trend=models)

    assert len(set(fitted(tied=True).theta1_)) == 1
    a, b, c, d = fitted(tied=[[0, 2], ["x1", "x3"]]).theta1_
    assert a == c != b == d
    model = fitted(tied=[[0, 3]], theta1=[np.nan, 0.3, None, 0.07], theta2=0.9)
    assert (*model.theta1_[[0, 1, 3]], model.theta2_) == (0.07, 0.3, 0.07, 0.9)
    assert model.loo_score_ <= fitted(theta1=[0.07, 0.3, 0.3, 0.07], theta2=0.9).loo_score_


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_and_row_order_do_not_matter(factor):
    X, y, models = problem()
    plain = ExtendedKernelRegression().fit(X, y, trend=models)
    moved = ExtendedKernelRegression().fit(7 * X[::-1] + 500, factor * y[::-1], trend=factor * models(X)[::-1])
    results = moved.predict(7 * POINTS + 500, trend=factor * models(POINTS), return_std=True)
    assert_close(np.divide(results, factor), plain.predict(POINTS, return_std=True), 1e-5)


def test_chunks_do_not_matter(monkeypatch):
    X, y, models = problem(12)
    whole = ExtendedKernelRegression().fit(X, y, trend=models)
    expected = whole.posterior(POINTS)
    monkeypatch.setattr(smoother, "entries_at_once", lambda *_, **__: 200)
    assert_same_posterior(whole.posterior(POINTS), expected)
    assert_close(ExtendedKernelRegression().fit(X, y, trend=models).loo_score_, whole.loo_score_, 1e-6)


def test_a_large_design_is_scored_at_some_sites(monkeypatch):
    monkeypatch.setattr(selection, "MOST_SCORED_SITES", 1)
    X, y, _ = problem()
    score = ExtendedKernelRegression(degree=0, theta1=1e30).fit(X, y).loo_score_
    assert np.isclose(score, (y - (y.sum() - y) / 29) ** 2).sum() == 1


def test_replications_are_left_out_together_and_give_the_noise():
    X, y, models = problem()
    runs = ExtendedKernelRegression(**HELD).fit(np.vstack([X, X]), np.r_[y + 0.1, y - 0.1], trend=models)
    means = ExtendedKernelRegression(**HELD).fit(X, y, trend=models)
    assert_same_posterior(runs.posterior(POINTS), means.posterior(POINTS, include_noise=True))
    assert_close(runs.loo_score_, means.loo_score_)
    assert_allclose(runs.posterior(POINTS, include_noise=True).variance - runs.posterior(POINTS).variance, 0.02)


def test_a_site_counts_by_its_runs():
    X, y, _ = problem()
    X, y = np.vstack([X, X[:4], X[:2]]), np.r_[y, y[:4] + 1, y[:2] - 3]
    expected = [naive(X, y, np.zeros((36, 1)), x, [0.0], **HELD)["mean"] for x in POINTS]
    assert_close(ExtendedKernelRegression(**HELD).fit(X, y).predict(POINTS), expected)


def test_terms_that_the_sites_do_not_determine_are_left_out():
    X, y, _ = problem(inputs=1)
    line, points = ExtendedKernelRegression(degree=2, theta1=0.05).fit(X, y), POINTS[:, :1]
    constant = ExtendedKernelRegression(degree=2, theta1=0.05).fit(np.hstack([X, 0 * X + 3]), y)
    assert_same_posterior(constant.posterior(np.hstack([points, 0 * points + 3])), line.posterior(points))
    copied = ExtendedKernelRegression(degree=2, theta1=0.1).fit(np.hstack([X, 3 * X + 500]), y)
    assert_close(copied.predict(np.hstack([points, 3 * points + 500])), line.predict(points))
    assert "less 2 term(s)" in copied.summary()


def test_a_term_that_rests_on_one_site_survives_leaving_it_out():
    X, y, _ = problem()
    X[:, 1] = np.arange(30) == 0
    assert ExtendedKernelRegression().fit(X, y).loo_score_ < y.var()


def test_good_models_help_and_the_fallback_limits_a_wrong_one():
    error = {row["models"]: row["RMSE, 20 sites"] for row in kernel_regression.main(["--quick"])}
    assert error["both"] < min(error["left only"], error["none"]) / 2
    assert error["wrong, with fallback"] < error["wrong"]
