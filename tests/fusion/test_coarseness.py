"""Fidelity as a number, and prediction at 0."""

import copy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from experiments.benchmarks import refinement
from experiments.benchmarks.harness import rmse
from mfgp._estimators.base import view_of
from mfgp._inference.covariance import derivatives
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import stack
from mfgp._inference.solvers.likelihood import negative_log_likelihood
from mfgp._models.spec.scaled_data import scaled_data

POINTS = np.linspace(0, 1, 9)
PLAIN = {"kernel": "matern52", "transform": "none"}


def runs(order=1.0, count=30):
    rng = np.random.default_rng(0)
    x, h = np.r_[0, 1, rng.random(count - 2)], rng.choice([0.4, 0.2, 0.1, 0.05], count)
    return {"X": x, "y": np.sin(3 * x) + 2 * h**order * (1 + x + h), "coarseness": h, "noise_var": 1e-8}


@pytest.fixture(scope="module")
def model():
    return mfgp.Kriging().fit(**runs())


def test_euler_steps_are_refined_to_the_limit():
    tasks = [refinement.solver_task(refinement.PROBLEMS["Euler"], seed) for seed in range(6)]
    found = refinement.scores(tasks, "cpu")
    assert found["error at 0"] < 0.4
    assert found["coverage (%)"] > 85
    assert found["learned order"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("order", [0.5, 1.5, 2])
def test_the_order_is_learned(order):
    model = mfgp.Kriging().fit(**runs(order))
    assert model.order_ == pytest.approx(order, rel=0.15)
    assert f"Order of convergence: {model.order_:.3g}" in model.summary()


def test_the_posterior_is_the_dense_formula_of_its_kernels():
    data = runs()
    model = mfgp.Kriging(**PLAIN, uncertainty="plugin", fixed={"order": 1.3}).fit(**data | {"noise_var": 1e-3})
    (one,), wanted = model.candidates_, np.tile([0.0, 0.1, 0.6], 3)
    x, h = np.r_[data["X"], POINTS], np.r_[data["coarseness"], wanted]
    exact, error = (torch.tensor(np.column_stack([x, last])) for last in (0 * h, h / 0.4))
    whole = (one.kernel(exact) + one.error_kernel(error)).to_dense().detach().numpy()
    basis, inverse = np.column_stack([h**0, h**1.3]), np.linalg.inv(whole[:30, :30] + 1e-3 * np.eye(30))
    of_beta, weights = np.linalg.inv(basis[:30].T @ inverse @ basis[:30]), whole[30:, :30] @ inverse
    rest, posterior = basis[30:] - weights @ basis[:30], model.posterior(POINTS, coarseness=wanted)
    assert_allclose(posterior.mean, (weights + rest @ of_beta @ basis[:30].T @ inverse) @ data["y"], atol=1e-6)
    assert_allclose(
        posterior.covariance(), whole[30:, 30:] - weights @ whole[:30, 30:] + rest @ of_beta @ rest.T, atol=1e-7
    )


def test_the_derivatives_agree_with_differences_under_levels_and_warps():
    data = runs() | {"level": np.arange(30) // 22, "noise_var": 1e-3}
    data["coarseness"][22:] = 0
    fitted = view_of(mfgp.Kriging(**PLAIN, fixed={"bend": 0.5}).fit(**data))
    form, theta = fitted.best_joint.architecture, torch.tensor(fitted.best_joint.theta[None]).clamp(-3, 3) + 0.1
    problem = stack([scaled_data(fitted.sites, fitted.best_joint.scaling, form)], 2, theta.device)
    steps, prior = 1e-5 * torch.eye(theta.shape[1], dtype=theta.dtype), PriorAtPoints(form, theta, problem.points)

    def differences(function):
        return torch.stack([function(theta + step) - function(theta - step) for step in steps], -1) / 2e-5

    def loss(at):
        return negative_log_likelihood(form, at, problem, restricted=True)

    assert_allclose(loss(theta).gradient, differences(lambda at: loss(at).value), atol=1e-5)
    alpha, beta = problem.y, problem.y[:, :3]
    expected = derivatives._push_forward_by_differences(prior, prior, alpha, beta)
    assert_allclose(derivatives.push_forward(prior, prior, alpha, beta), expected, atol=1e-5)
    expected = differences(lambda at: (PriorAtPoints(form, at, problem.points).trend() * alpha[..., None]).sum(1))
    assert_allclose(derivatives.trend_derivative(prior, alpha), expected, atol=1e-7)


def test_units_of_the_coarseness_do_not_matter(model):
    data = runs()
    other = mfgp.Kriging().fit(**data | {"coarseness": 1e-6 * data["coarseness"]})
    assert_allclose(other.predict(POINTS), model.predict(POINTS), atol=1e-4)
    assert model.score(data["X"], data["y"], coarseness=data["coarseness"]) > 0.9999


def test_suggest_weighs_the_cost_of_finer_runs(model):
    dear, cheap = (mfgp.design.suggest(model, 200, cost=lambda h, p=power: (0.4 / h) ** p + 20) for power in (4, 0.5))
    assert dear.coarseness.min() > cheap.coarseness.min() == 0.025
    assert dear.cost == pytest.approx(dear.runs @ ((0.4 / dear.coarseness) ** 4 + 20))
    rows = cheap.rows()
    x, h = rows["X"][:, 0], rows["coarseness"]
    more = copy.deepcopy(model).update(y=np.sin(3 * x) + 2 * h * (1 + x + h), noise_var=1e-8, **rows)
    assert more.predict(POINTS, return_std=True)[1].mean() < model.predict(POINTS, return_std=True)[1].mean()
    assert set(mfgp.design.suggest(model, 9, cost=lambda h: 1 / h, coarseness=[0.3, 0.15]).coarseness) <= {0.3, 0.15}
    with pytest.raises(mfgp.InputError, match="function of the coarseness"):
        mfgp.design.suggest(model, 10)


def test_short_runs_give_the_steady_state_and_their_noise_is_saved(tmp_path):
    data, points, truth, finest = refinement.queue_task(0)
    mfgp.Kriging().fit(**data).save(tmp_path / "model.mfgp")
    model = mfgp.load(tmp_path / "model.mfgp")
    assert rmse(model.predict(points), truth) < rmse(finest, truth)
    short, long = (model.posterior([1.6], coarseness=h, include_noise=True).std for h in (1 / 25, 1 / 100))
    assert long < short
    assert "at coarseness 0.01" in mfgp.report(model)["responses"][0]["findings"]["next_runs"]["text"]


def test_two_values_cannot_show_the_order():
    data = runs() | {"coarseness": np.tile([0.2, 0.1], 15), "noise_var": 0.01}
    with pytest.warns(mfgp.IdentifiabilityWarning, match="third value"):
        mfgp.Kriging(**PLAIN).fit(**data)
    assert mfgp.Kriging(**PLAIN, fixed={"order": 2}).fit(**data).order_ == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "more", "cause"),
    [
        ({}, {"coarseness": 0.1}, "one value"),
        ({}, {"coarseness": np.r_[-1.0, np.ones(29)]}, "is -1 at row 0"),
        ({}, {"coarseness": np.r_[np.nan, np.ones(29)]}, "coarseness"),
    ],
)
def test_bad_input_is_refused(options, more, cause):
    with pytest.raises(mfgp.InputError, match=cause):
        mfgp.Kriging(**options).fit(**runs() | more)


def test_the_coarseness_is_never_assumed_or_ignored(model):
    with pytest.raises(mfgp.InputError, match="coarseness is missing"):
        model.update([0.5], [1.0])
    with pytest.raises(mfgp.InputError, match="fitted without it"):
        mfgp.Kriging(**PLAIN).fit(POINTS, POINTS**2).predict(POINTS, coarseness=0.1)


def test_a_count_of_steps_given_as_the_coarseness_is_warned_of():
    rate, steps = np.tile(np.linspace(0.5, 2, 7), 3), np.repeat([4, 8, 16], 7)
    model, y = mfgp.Kriging(kernel="gaussian", transform="none"), (1 - rate / steps) ** steps
    with pytest.warns(mfgp.TrustWarning, match="does not settle"):
        model.fit(rate, y, coarseness=steps, noise_var=0)
    assert "settle" not in model.fit(rate, y, coarseness=1 / steps, noise_var=0).summary()
