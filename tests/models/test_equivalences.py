"""Methods that coincide in theory coincide."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone

import mfgp
from tests.support.checks import OPTIMUM, REFIT, assert_close, assert_matches_dense, assert_same_posterior
from tests.support.problems import SIZES, draw, one_column, points, replicate, two_columns


def alone(problem, level):
    """One level's rows as a single-level problem, with that level's own hyperparameters."""
    rows = problem.rows(problem.level == level)
    values = {key: value for key, value in problem.hyperparameters[level].items() if key != "rho"}
    return replace(rows, level=0 * rows.level, hyperparameters=[values])


def test_classic_is_the_papers_settings():
    spelled_out = mfgp.Kriging(kernel="gaussian", transform="none", objective="ml", noise="sample", random_state=3)
    spelled_out.set_params(likelihood="gaussian", limits=None, log_inputs=None)
    assert mfgp.Kriging.classic(random_state=3).get_params() == spelled_out.get_params()


@pytest.mark.parametrize("level", [0, 1])
def test_cokriging_with_rho_zero_is_kriging_of_each_level_alone(level, device):
    problem = draw(SIZES[2])
    low, high = problem.hyperparameters
    joint = problem.fit(fixed=[low, high | {"rho": 0.0}], device=device)
    single = alone(problem, level).fit(device=device)
    assert_same_posterior(joint.posterior(points(), level=level), single.posterior(points()))


def test_exact_nested_cokriging_is_the_low_level_plus_kriged_differences(device):
    problem = draw(SIZES[2], kernel="matern32", nested=True)
    problem = replace(problem, noise=np.zeros(len(problem.y)))
    rho, high = problem.hyperparameters[1]["rho"], alone(problem, 1)
    low = alone(problem, 0).fit(device=device)
    differences = replace(high, y=high.y - rho * low.predict(high.X)).fit(device=device)
    joint, below, gap = problem.fit(device=device), low.posterior(points()), differences.posterior(points())
    assert_same_posterior(joint.discrepancy(points()), gap)
    assert_close(joint.predict(points()), rho * below.mean + gap.mean)
    assert_close(joint.posterior(points()).variance, rho**2 * below.variance + gap.variance)
    assert_close(joint.log_likelihood_, low.log_likelihood_ + differences.log_likelihood_)


def test_joint_and_levelwise_estimation_agree_on_exact_nested_data(device):
    problem = draw((40, 30), kernel="matern32", nested=True)
    problem = replace(problem, noise=np.zeros(70))
    joint, levelwise = (problem.estimate(estimation=name, device=device) for name in ("joint", "levelwise"))
    assert joint.log_likelihood_ == pytest.approx(levelwise.log_likelihood_, abs=OPTIMUM)
    assert joint.rho_ == pytest.approx(levelwise.rho_, abs=0.01)


def test_replications_and_their_summaries_give_one_estimate(device):
    runs, means = replicate(draw((40,)), [6] * 40)
    from_runs, from_means = (problem.estimate(device=device).posterior(points()) for problem in (runs, means))
    assert_same_posterior(from_runs, from_means, REFIT)


def test_a_diagonal_noise_cov_is_noise_var(device):
    problem = draw((40, 30))
    by_vector, by_matrix = (
        p.estimate(device=device) for p in (problem, replace(problem, noise=np.diag(problem.noise)))
    )
    assert_same_posterior(by_matrix.posterior(points()), by_vector.posterior(points()), REFIT)


def test_a_row_of_enormous_noise_is_no_row(device):
    problem = draw(SIZES[2])
    drowned = replace(problem, noise=np.r_[1e14, problem.noise[1:]]).fit(device=device)
    assert_same_posterior(drowned.posterior(points()), problem.rows(slice(1, None)).fit().posterior(points()))


def test_a_perfect_stylized_model_is_followed_far_outside_the_design(device):
    problem = draw(SIZES[1], trend={0: one_column})
    model = replace(problem, y=3 + 2 * one_column(problem.X)[:, 0]).fit(device=device)
    far = 10 * points()
    assert_close(model.beta_, [3, 2])
    assert_close(model.predict(far, trend=one_column(far)), 3 + 2 * one_column(far)[:, 0])


@pytest.mark.parametrize("noise", ["given", "learned", "some learned"])
def test_two_updates_are_one_fit_to_all_rows(noise, device):
    problem = draw(SIZES[3], noise=noise, trend={0: two_columns, 1: one_column})
    model = problem.rows(slice(35)).fit(device=device)
    assert model.update(**problem.rows(slice(35, 46)).data) is model
    assert_matches_dense(model.update(**problem.rows(slice(46, None)).data), problem)


def test_update_with_noise_cov_adds_an_independent_block(device):
    problem = draw(SIZES[2], noise="correlated")
    problem.noise[:28, 28:] = problem.noise[28:, :28] = 0
    model = problem.rows(slice(28)).fit(device=device).update(**problem.rows(slice(28, None)).data)
    assert_matches_dense(model, problem)


def test_update_pools_new_runs_with_a_sites_old_runs(device):
    runs, means = replicate(draw(SIZES[2]), [10] * 36)
    model = runs.rows(slice(300)).fit(device=device).update(**runs.rows(slice(300, None)).data)
    assert model.n_sites_ == 36
    assert_matches_dense(model, means)


def test_update_with_refit_is_a_new_fit(device):
    problem = draw((50,))
    model = problem.rows(slice(35)).estimate(device=device).update(**problem.rows(slice(35, None)).data, refit=True)
    assert model.log_likelihood_ == pytest.approx(problem.estimate(device=device).log_likelihood_, abs=OPTIMUM)


def test_a_second_fit_forgets_the_first(device):
    first, second = draw(SIZES[2], trend={0: two_columns}), draw(SIZES[1], seed=1)
    model = mfgp.Kriging(device=device).fit(**first.data).fit(**second.data)
    fresh = clone(model).fit(**second.data)
    np.testing.assert_array_equal(model.predict(points(), return_std=True), fresh.predict(points(), return_std=True))
