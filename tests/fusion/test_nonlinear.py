"""A top level that is a nonlinear function of the one below, or that the one below matches only in part."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from experiments.benchmarks import fusion_problems
from experiments.benchmarks.harness import rmse
from mfgp._estimators.base import view_of
from mfgp._models.spec.cut import find_cut
from mfgp.kernels import NonlinearKernel

POINTS = np.linspace(0.02, 0.98, 25)


def low(x):
    return np.sin(14 * x)


def squared_data(cheap_sites=None, noise_var=0.0):
    cheap, top = np.linspace(0, 1, 22) if cheap_sites is None else cheap_sites, np.linspace(0.03, 0.97, 12)
    y, level = np.r_[low(cheap), (1 + top) * low(top) ** 2], np.repeat([0, 1], [len(cheap), 12])
    return {"X": np.r_[cheap, top], "y": y, "level": level, "noise_var": noise_var}


def half_right_data():
    cheap, top = np.linspace(0, 1, 40), np.linspace(0.03, 0.97, 9)
    y = np.r_[np.where(cheap < 0.55, low(cheap), 2 * np.cos(31 * cheap)), low(top)]
    return {"X": np.r_[cheap, top], "y": y, "level": np.repeat([0, 1], [40, 9]), "noise_var": 1e-4}


@pytest.fixture(scope="module")
def squared():
    return mfgp.Kriging().fit(**squared_data())


@pytest.fixture(scope="module")
def half_right():
    return mfgp.Kriging().fit(**half_right_data())


@pytest.fixture(params=["squared", "half_right"])
def model(request):
    return request.getfixturevalue(request.param)


def test_each_kind_is_found(squared, half_right):
    assert squared.summary().startswith("Level 1 from level 0: 100% a nonlinear function of it.")
    assert isinstance(squared.candidates_[0].kernel, NonlinearKernel)
    assert rmse(squared.predict(POINTS), (1 + POINTS) * low(POINTS) ** 2) < 0.02
    assert "100% the same where x0 is at most 0." in half_right.summary()


def test_outside_the_agreement_the_top_level_stands_alone(half_right):
    data, outside = half_right_data(), np.linspace(0.65, 0.95, 7)
    alone = mfgp.Kriging().fit(data["X"][40:], data["y"][40:], noise_var=1e-4)
    assert_allclose(half_right.predict(outside, return_std=True), alone.predict(outside, return_std=True), atol=0.01)
    assert_allclose(half_right.predict(POINTS[:11]), low(POINTS[:11]), atol=0.03)


@pytest.mark.parametrize(("name", "seed"), [("varying factor", 1), ("own link", 0), ("three levels", 2)])
def test_other_relations_are_found(name, seed):
    data, points, truth = fusion_problems.task(name, seed)[:3]
    posterior = mfgp.Kriging().fit(**data).posterior(points)
    lower, upper = posterior.interval()
    assert rmse(posterior.mean, truth) < 0.1 * truth.std()
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85


def test_exact_runs_are_matched_where_the_designs_do_not_nest(squared):
    data = squared_data()
    mean, std = squared.predict(data["X"], level=data["level"], return_std=True)
    assert_allclose(mean, data["y"], atol=1e-3)
    assert std.max() < 0.01


def test_intervals_carry_the_lower_levels_uncertainty():
    cheap = np.linspace(0, 1, 40)
    template, gap = mfgp.Kriging(fusion="nonlinear", kernel="gaussian"), np.linspace(0.3, 0.7, 9)
    whole, holed = (
        template.fit(**squared_data(sites, 1e-4)).posterior(gap) for sites in (cheap, cheap[np.abs(cheap - 0.5) > 0.3])
    )
    assert holed.std.mean() > 3 * whole.std.mean()
    assert (np.abs(holed.mean - (1 + gap) * low(gap) ** 2) < 3 * holed.std).all()


def test_a_straight_line_is_the_linear_models_dense_formula():
    """Y = b + c (m + e) + M: the covariance is that of M, plus c^2 times the lower level's posterior covariance."""
    data = squared_data(np.linspace(0, 1, 12), 1e-3)
    data["y"][12:] = 2 * low(data["X"][12:]) + np.sin(3 * data["X"][12:])
    fitted = view_of(
        mfgp.Kriging(fusion="nonlinear", kernel="matern52", transform="none", uncertainty="plugin").fit(**data)
    )
    tops = fitted.mixture.listed
    (place,) = (at for at, one in enumerate(tops) if not one.spec.kernel.factor and not one.spec.kernel.response)
    member, values = fitted.mixture.components[place], tops[place].hyperparameters[0]
    x = np.r_[data["X"][12:], POINTS]
    query = fitted.query(x, 0)
    latent, projection = fitted.mixture.below.components[0].project(query)
    root = np.sqrt(5) * np.abs(x[:, None] - x) / values["lengthscale"]
    slope = member.project(fitted.query(x))[1].slope[0].item()
    whole = (
        values["variance"] * (1 + root + root**2 / 3) * np.exp(-root) + slope**2 * projection.covariance()[0].numpy()
    )
    basis, inverse = np.column_stack([np.ones(len(x)), latent.mean]), np.linalg.inv(whole[:12, :12] + 1e-3 * np.eye(12))
    of_beta, weights = np.linalg.inv(basis[:12].T @ inverse @ basis[:12]), whole[12:, :12] @ inverse
    rest = basis[12:] - weights @ basis[:12]
    found, joint = member.project(fitted.query(POINTS))
    assert_allclose(found.mean, (weights + rest @ of_beta @ basis[:12].T @ inverse) @ data["y"][12:], atol=1e-6)
    assert_allclose(
        joint.covariance()[0], whole[12:, 12:] - weights @ whole[:12, 12:] + rest @ of_beta @ rest.T, atol=1e-7
    )


def test_the_joint_posterior_of_both_levels_is_a_covariance(model):
    posterior = model.posterior(np.tile(POINTS, 2), level=np.repeat([0, 1], 25))
    covariance = posterior.covariance()
    assert_allclose(np.diag(covariance), posterior.variance, rtol=0.05, atol=1e-9)
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * covariance.max()
    draws = posterior.sample(4000, random_state=0)
    assert_allclose(draws.std(axis=0), posterior.std, rtol=0.15, atol=1e-4)


def test_slopes_agree_with_differences(model):
    by_mean, by_variance = model.gradient(POINTS)
    above, below = (model.posterior(POINTS + step) for step in (1e-5, -1e-5))
    assert_allclose(by_mean[:, 0], (above.mean - below.mean) / 2e-5, atol=5e-3)
    assert_allclose(by_variance[:, 0], (above.variance - below.variance) / 2e-5, atol=1e-3)


def test_it_is_saved_pickled_and_updated(model, tmp_path, device):
    model.save(tmp_path / "model.mfgp")
    loaded = mfgp.load(tmp_path / "model.mfgp", device=device)
    for other in (loaded, pickle.loads(pickle.dumps(model))):
        assert_allclose(other.predict(POINTS, return_std=True), model.predict(POINTS, return_std=True), atol=1e-6)
    assert loaded.summary() == model.summary()
    wanted = model.predict([0.83]) + 0.005
    for one in (loaded, copy.deepcopy(model)):
        one.update([0.83, 0.91], [wanted[0], model.predict([0.91], level=0)[0]], level=[1, 0], noise_var=1e-10)
        assert_allclose(one.predict([0.83]), wanted, atol=1e-3)


def test_the_rest_of_the_library_takes_it(model):
    assert model.loo(0).coverage() > 0.8
    assert np.isfinite(model.loo().log_score)
    upper, lower = (model.predict(POINTS, level=level) for level in (1, 0))
    factor = view_of(model).multiple_below(1)
    assert_allclose(model.discrepancy(POINTS).mean, upper - factor * lower, atol=1e-3)
    plan = mfgp.design.suggest(model, 6, cost=[1, 3])
    assert plan.imse_after < plan.imse_before
    assert sum(one.weight for one in model.candidates_) == pytest.approx(1)
    assert model.kernel_(torch.zeros(2, 2, dtype=torch.float64)).shape == (2, 2)
    assert "could not" not in str(mfgp.report(model)["responses"][0]["findings"])
    with pytest.warns(mfgp.FitWarning, match="best linear candidate"):
        model.to_gpytorch()


def test_categories_trends_and_counts_go_with_it():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(90), "kind": rng.choice(["a", "b"], 90)})
    level = (np.arange(90) >= 60).astype(int)
    base = 3 + 2 * low(frame["x"] / 2) + (frame["kind"] == "a")
    truth = np.where(level, 30 * (base - 3.5) ** 2 + 20 + 50 * frame["x"], 100 * base)
    model = mfgp.Kriging(fusion="nonlinear", likelihood="poisson", kernel="matern52")
    model.fit(frame, rng.poisson(truth), level=level, trend={1: lambda X: X["x"]})
    assert rmse(model.predict(frame[60:]), truth[60:]) < 0.2 * truth[60:].std()


@pytest.mark.parametrize(
    ("options", "more", "cause"),
    [
        ({"fixed": {"lengthscale": 0.3}}, {}, "fixed"),
        ({}, {"gradient": np.zeros(34), "gradient_var": 1.0}, "gradient"),
        ({}, {"level": np.arange(34) > 31}, "so few sites"),
    ],
)
def test_what_it_cannot_do_is_refused(options, more, cause):
    with pytest.raises(mfgp.InputError, match=cause):
        mfgp.Kriging(fusion="nonlinear", **options).fit(**squared_data() | more)


def test_rounding_does_not_choose_between_two_axes_that_split_the_sites_alike():
    x = np.linspace(0, 1, 11)
    y = np.sin(5 * x)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        lower = np.where(x < 0.75, y + rng.normal(0, 1e-3, 11), rng.uniform(-9, -2, 11))  # lowest where it is wrong
        assert find_cut(x[:, None], y, lower) == (0, x[7], x[8])
