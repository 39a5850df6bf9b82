"""A top level of few sites, whose hyperparameters and relation are integrated over."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import mfgp
from experiments.benchmarks import few_runs, refinement
from experiments.benchmarks.harness import rmse
from mfgp._estimators.base import view_of
from mfgp._inference.proposal import PriorSteps
from mfgp._inference.sampler import Sampler
from tests.support.problems import forrester, forrester_high

POINTS = np.random.default_rng(5).random((40, 2))


def cheap(x):
    return np.sin(5 * x[:, 0]) + np.cos(3 * x[:, 1]) * x[:, 0]


def runs(dear, count=6, sd=0.0, cheap_count=30, seed=0):
    """A design that is not nested."""
    rng = np.random.default_rng(seed)
    low, top = (qmc.LatinHypercube(2, seed=rng).random(size) for size in (cheap_count, count))
    y = np.r_[cheap(low), dear(top)] + sd * rng.standard_normal(cheap_count + count)
    return {"X": np.r_[low, top], "y": y, "level": np.repeat([0, 1], [cheap_count, count]), "noise_var": sd**2}


def wavy_gap(x):
    return 1.3 * cheap(x) + 0.2 * np.sin(3 * x[:, 0] + 2 * x[:, 1])


def is_integrated(model):
    return all(one.relation_kernel is not None for one in model.candidates_)


@pytest.fixture(scope="module")
def model(device):
    return mfgp.Kriging(device=device).fit(**runs(wavy_gap, cheap_count=14))


def test_prior_steps_give_a_known_evidence_and_posterior():
    sampler = Sampler(2000, 20, 0, proposal=PriorSteps)
    sampler.temper_to(lambda z: -0.5 * ((z[:, 0] - 1.5) / 0.1) ** 2)
    z = sampler.particles().numpy()
    assert sampler.log_evidence == pytest.approx(np.log(0.1 / 1.01**0.5) - 1.5**2 / 2.02, abs=0.15)
    assert (z[:, 0].mean(), z[:, 0].std()) == pytest.approx((1.5 / 1.01, 0.1 / 1.01**0.5), abs=0.012)
    assert z[:, 1:].std() == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
def test_forrester_s_four_dear_runs_give_the_function_and_its_factor():
    model, grid = mfgp.Kriging().fit(**forrester(n_low=21)), np.linspace(0, 1, 101)
    assert rmse(model.predict(grid), forrester_high(grid)) < 0.01 * forrester_high(grid).std()
    assert model.rho_ == pytest.approx([2], abs=0.01)
    assert "that there is a linear gap" in model.check().text


@pytest.mark.parametrize(
    "dear",
    [
        lambda x: cheap(x + np.array([0.04, -0.03])),
        lambda x: cheap(x) + 0.3 * cheap(x) ** 2,
        lambda x: cheap(x) * (1 + 0.5 * x[:, 1]),
        lambda x: 5e4 - 3e3 * cheap(x),
    ],
    ids=["shift", "curve", "varying factor", "other units"],
)
def test_six_runs_remove_most_of_each_kind_of_fault(dear):
    posteriors = [mfgp.Kriging().fit(**runs(dear, seed=seed)).posterior(POINTS) for seed in range(3)]
    (lower, upper), truth = np.stack([one.interval() for one in posteriors], 1), dear(POINTS)
    assert np.mean([rmse(one.mean, truth) for one in posteriors]) < 0.6 * rmse(cheap(POINTS), truth)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85


def test_the_posterior_is_that_of_dense_kriging_on_each_draw():
    x, new = np.array([0.0, 0.3, 0.55, 1.0]), np.array([0.1, 0.7, 1.2])
    y = np.array([-1.0, 0.5, 0.2, 2.0])
    model = mfgp.Kriging(transform="none").fit(x, y, noise_var=0.01)
    (candidate,), unit = model.candidates_, np.sqrt(y.var(ddof=1) + 0.01)
    prior = unit**2 * candidate.relation_kernel(torch.tensor(np.r_[x, new])[:, None] - 0.5).to_dense().numpy()
    weights = np.linalg.solve(prior[:, :4, :4] + 0.01 * np.eye(4), prior[:, :4, 4:])
    means, covariances = y.mean() + (y - y.mean()) @ weights, prior[:, 4:, 4:] - prior[:, 4:, :4] @ weights
    posterior = model.posterior(new)
    assert_allclose(posterior.mean, means.mean(0), rtol=1e-6)
    assert_allclose(posterior.covariance(), covariances.mean(0) + np.cov(means.T, ddof=0), rtol=1e-5)


def test_exact_runs_are_matched_though_the_level_below_is_unsure_there(model):
    top = runs(wavy_gap, cheap_count=14)["X"][14:]
    mean, std = model.predict(top, return_std=True)
    assert is_integrated(model)
    assert model.predict(top, level=0, return_std=True)[1].max() > 100 * std.max()
    assert_allclose(mean, wavy_gap(top), atol=1e-4)


def test_samples_of_both_levels_have_the_joint_covariance(model):
    posterior = model.posterior(np.tile(POINTS[:3], (2, 1)), level=np.repeat([0, 1], 3))
    covariance = posterior.covariance()
    assert_allclose(covariance.diagonal(), posterior.variance, rtol=1e-6)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert_allclose(np.cov(posterior.sample(40_000, 0).T), covariance, atol=0.08 * covariance.max())


def test_slopes_match_finite_differences(model):
    by_mean, by_variance = model.gradient(POINTS[:4])
    for axis, step in enumerate(1e-5 * np.eye(2)):
        after, before = (model.posterior(POINTS[:4] + side * step) for side in (1, -1))
        assert_allclose(by_mean[:, axis], (after.mean - before.mean) / 2e-5, rtol=1e-3, atol=1e-5)
        assert_allclose(by_variance[:, axis], (after.variance - before.variance) / 2e-5, rtol=1e-2, atol=1e-5)


def test_the_discrepancy_is_the_difference_of_the_levels(model):
    factor, both = view_of(model).multiple_below(1), model.posterior(np.tile(POINTS[:3], (2, 1)), np.repeat([0, 1], 3))
    combination, found = np.hstack([-factor * np.eye(3), np.eye(3)]), model.discrepancy(POINTS[:3])
    assert_allclose(found.mean, combination @ both.mean, atol=1e-8)
    assert_allclose(found.variance, (combination @ both.covariance() @ combination.T).diagonal(), rtol=0.05)


def test_a_seed_repeats_a_fit_and_another_differs_by_far_less_than_its_error(model, device):
    data, (mean, std) = runs(wavy_gap, cheap_count=14), model.predict(POINTS, return_std=True)
    assert_array_equal(mfgp.Kriging(device=device).fit(**data).predict(POINTS), mean)
    assert 0 < rmse(mfgp.Kriging(random_state=1).fit(**data).predict(POINTS), mean) < 0.25 * std.mean()


def test_a_saved_model_predicts_and_reads_the_same(model, tmp_path, device):
    model.save(tmp_path / "model")
    loaded = mfgp.load(tmp_path / "model", device=device)
    assert_array_equal(loaded.predict(POINTS, return_std=True), model.predict(POINTS, return_std=True))
    assert loaded.summary(details=True) == model.summary(details=True)


def test_update_integrates_again_and_then_gives_way_to_optimising():
    data = runs(wavy_gap, count=30, sd=0.01)
    first, second, third = (
        {k: v[rows] if k != "noise_var" else v for k, v in data.items()} for rows in np.split(np.arange(60), [33, 36])
    )
    model = mfgp.Kriging().fit(**first).update(**second)
    afresh = mfgp.Kriging().fit(**{k: v[:36] if k != "noise_var" else v for k, v in data.items()})
    mean, std = afresh.predict(POINTS, return_std=True)
    assert is_integrated(model)
    assert rmse(model.predict(POINTS), mean) < 0.25 * std.mean()
    assert all(one.relation_kernel is None for one in model.update(**third).candidates_)


def test_suggested_runs_go_where_the_model_is_unsure(model):
    plan = mfgp.design.suggest(model, 3, cost={1: 1})
    assert plan.imse_after < 0.7 * plan.imse_before


def test_three_levels_of_replicated_runs_with_a_category():
    rng, levels = np.random.default_rng(0), np.repeat([0, 1, 2], [24, 6, 4])
    X = pd.DataFrame({"load": rng.random(34), "rule": np.resize(["fifo", "spt"], 34)})

    def truth(X, level):
        return (1 + 0.1 * level) * np.sin(5 * X["load"]) + 0.5 * (X["rule"] == "spt") + 0.2 * level

    X, levels = pd.concat([X] * 4), np.tile(levels, 4)
    model = mfgp.Kriging().fit(X, rng.normal(truth(X, levels), 0.04), levels)
    assert is_integrated(model)
    assert "Level 1 from level 0: 100% the same quantity" in model.summary()
    assert rmse(model.predict(X[:24]), truth(X[:24], 2)) < 0.08
    assert model.posterior(X[:24], include_noise=True).std.min() > 0.02


def test_counts_keep_their_family():
    rng, x = np.random.default_rng(0), np.r_[np.linspace(0, 1, 25), np.repeat([0.1, 0.5, 0.9], 20)]
    level, grid = np.repeat([0, 1], [25, 60]), np.linspace(0, 1, 9)
    model = mfgp.Kriging().fit(x, rng.poisson((10 + 5 * level) * np.exp(np.sin(5 * x))), level)
    assert is_integrated(model)
    assert model.likelihood_.name == "poisson"
    assert_allclose(model.predict(grid), 15 * np.exp(np.sin(5 * grid)), rtol=0.35)


def test_a_response_over_decades_keeps_its_relative_accuracy():
    data = runs(wavy_gap)
    model = mfgp.Kriging().fit(**data | {"y": np.exp(4 * data["y"])})
    assert np.median(np.abs(np.log(model.predict(POINTS)) - 4 * wavy_gap(POINTS))) < 0.3


def test_the_vecchia_solver_takes_the_cheap_level():
    model = mfgp.Kriging(solver="vecchia").fit(**runs(wavy_gap, sd=0.01, cheap_count=80))
    assert is_integrated(model)
    assert rmse(model.predict(POINTS), wavy_gap(POINTS)) < 0.1


@pytest.mark.parametrize("options", [{"fusion": "linear"}, {"kernel": "matern52"}, {"uncertainty": "plugin"}])
def test_options_that_name_a_model_leave_it_optimised(options):
    assert all(one.relation_kernel is None for one in mfgp.Kriging(**options).fit(**runs(wavy_gap)).candidates_)


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
def test_meshes_that_wander_get_intervals_that_hold_and_are_saved(tmp_path):
    data, points, truth, _ = refinement.solver_task(refinement.PROBLEMS["a disc on square cells"], 1)
    model = mfgp.Kriging().fit(**data)
    lower, upper = model.posterior(points).interval()
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.9
    assert "that they wander" in model.summary()
    assert np.isfinite(model.loo().std).all()
    model.save(tmp_path / "model")
    assert_array_equal(mfgp.load(tmp_path / "model").predict(points), model.predict(points))


def test_intervals_hold_on_drawn_problems():
    overall = next(row for row in few_runs.coverage(range(2000, 2016), "cpu") if row["problems"] == "all")
    assert overall["coverage (%)"] > 88
