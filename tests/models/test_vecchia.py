"""The Vecchia solver against dense formulas and the exact solver."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from mfgp._inference.data import to_device
from mfgp._inference.solvers import neighbours
from mfgp._inference.solvers.blocks import block_gradient, gather
from mfgp._inference.solvers.vecchia import VecchiaSolver
from tests.support import problems
from tests.support.scaled import dense_noise, dense_prior, derivative, on_device, scaled_problem

POINTS = problems.points(40)


def assert_same_posterior(model, exact, tolerance, **arguments):
    found, expected = (np.array(one.predict(POINTS, return_std=True, **arguments)) for one in (model, exact))
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("sizes", "anchors"), [((40,), 4), ((24, 12), 4), ((150, 70, 20), 512)])
def test_it_is_exact_when_every_site_is_a_neighbour_or_an_anchor(sizes, anchors, device, monkeypatch):
    monkeypatch.setattr(neighbours, "_ANCHORS", anchors)
    problem = problems.draw(sizes, noise="some learned", trend={0: problems.two_columns}, nested=anchors == 4)
    exact, model = problem.fit(device=device), problem.fit(device=device, solver="vecchia")
    if sizes != (24, 12):  # there, the top level is conditioned only on its partners below
        assert_allclose(model.log_likelihood_, exact.log_likelihood_, rtol=1e-4)
    for level in range(len(sizes)):
        assert_same_posterior(
            model, exact, 0.1 if sizes == (24, 12) else 1e-3, level=level, trend=problem.trend_at(POINTS)
        )


@pytest.mark.parametrize("kernel", ["matern52", "additive"])
def test_block_gradient_matches_the_dense_conditional_density(kernel, device):
    architecture, design, theta = scaled_problem((70, 20), kernel, warped=True)
    beta, order = np.array([0.3, -0.2, 0.5]), np.random.default_rng(0).permutation(90)

    def conditional(theta):
        K, F = dense_prior(architecture, theta, design)
        K, residual = K + dense_noise(architecture, theta, design), design.y - F @ beta

        def half_deviance(rows):
            part = K[np.ix_(rows, rows)]
            return (np.linalg.slogdet(part)[1] + residual[rows] @ np.linalg.solve(part, residual[rows])) / 2

        return half_deviance(order) - half_deviance(order[:30])

    _, on, problem = on_device(architecture, design, theta, device)
    index = torch.tensor([[-1, *order, -1, -1, -1, -1]], device=device)
    gradient = block_gradient(architecture, on, to_device(beta, torch.device(device)), gather(problem, index))
    assert_allclose(gradient.cpu(), derivative(conditional, theta), rtol=1e-8, atol=1e-9)


def test_top_level_sites_count_beside_a_thousand_times_more_cheap_ones():
    rng = np.random.default_rng(0)
    x, level = rng.random((6006, 1)), np.repeat([0, 1], [6000, 6])
    x[-6:, 0] = np.linspace(0, 1, 6)

    def truth(x, level):
        return np.sin(20 * x[:, 0]) + level * np.cos(3 * x[:, 0])

    fixed = [{"variance": 1, "lengthscale": 0.15}, {"variance": 1, "lengthscale": 0.8, "rho": 1}]
    sd = np.where(level, 0.001, 0.2)
    with pytest.warns(mfgp.ApproximationWarning, match="Vecchia"):
        model = mfgp.Kriging(fixed=fixed, device="cpu").fit(x, rng.normal(truth(x, level), sd), level, sd**2)
    grid = np.linspace(0, 1, 60)[:, None]
    assert np.abs(model.predict(grid) - truth(grid, 1)).max() < 0.1
    assert "Vecchia" in model.summary()


def test_training_on_all_the_sites_improves_on_the_subset(monkeypatch):
    monkeypatch.setattr(VecchiaSolver, "pilot_size", 40)
    problem = problems.draw((700,), noise="learned")
    exact, trained, pilot = (
        problem.estimate(objective="map", **options)
        for options in ({}, {"solver": "vecchia"}, {"solver": "vecchia", "max_iter": 1})
    )
    assert trained.log_likelihood_ > pilot.log_likelihood_
    assert trained.log_likelihood_ > exact.log_likelihood_ - 2


def test_saving_updating_chunking_and_slopes(tmp_path):
    problem = problems.draw((120, 20))
    with torch.device("meta"):
        model = (
            problem.rows(slice(100)).fit(solver="vecchia", device="cpu").update(**problem.rows(slice(100, None)).data)
        )
        model.save(tmp_path / "m.mfgp")
        mean = model.predict(POINTS)
    exact = problem.fit()
    assert_same_posterior(model, exact, 1e-3)
    assert_same_posterior(mfgp.load(tmp_path / "m.mfgp", device="cpu"), model, 1e-12)
    assert_allclose(model.predict(POINTS[7:8]), mean[7:8], rtol=1e-9)
    assert_allclose(model.gradient(POINTS[:3]), exact.gradient(POINTS[:3]), rtol=1e-2, atol=1e-2)
    assert model.posterior(POINTS[:0]).std.shape == (0,)


def test_what_it_cannot_offer_is_a_clear_error():
    problem = problems.draw((30,))
    for call in (
        lambda: problems.draw((30,), noise="correlated").fit(solver="vecchia"),
        lambda: problem.fit(solver="vecchia", optimizer="lbfgs"),
    ):
        with pytest.raises(mfgp.InputError, match="solver='exact'"):
            call()


@pytest.fixture(scope="module")
def both_solvers():
    """More sites than anchors, so that the approximation is one."""
    rng = np.random.default_rng(0)
    x, fixed = rng.random((1200, 3)), {"lengthscale": 0.35, "variance": 1.0}
    data = {
        "X": x,
        "y": rng.normal(np.sin(7 * x).sum(1) + x[:, 0] ** 2, 0.1),
        "noise_var": 0.01,
        "trend": lambda x: x[:, 0] ** 2,
    }
    return [
        mfgp.Kriging(kernel="matern52", transform="none", fixed=fixed, solver=one).fit(**data)
        for one in ("vecchia", "exact")
    ]


def test_its_joint_posterior_is_close_to_the_exact_one(both_solvers):
    points = 0.4 + 0.2 * np.random.default_rng(1).random((60, 3))
    posterior, exact = (model.posterior(points) for model in both_solvers)
    covariance, scale = posterior.covariance(), np.outer(exact.std, exact.std)
    assert_allclose(covariance / scale, exact.covariance() / scale, atol=0.15)
    assert np.linalg.eigvalsh(covariance)[0] > 0
    assert_allclose(np.cov(posterior.sample(20_000, random_state=0).T) / scale, covariance / scale, atol=0.05)


def test_its_diagnostics_and_plans_are_close_to_the_exact_ones(both_solvers):
    loo, exact = (model.loo() for model in both_solvers)
    assert np.sqrt(np.mean(((loo.mean - exact.mean) / exact.std) ** 2)) < 0.15
    assert_allclose(loo.std, exact.std, rtol=0.1)
    assert both_solvers[0].check().sites == 1000
    tests, exact = map(mfgp.diagnostics.trend_significance, both_solvers)
    assert_allclose(tests.std_error, exact.std_error, rtol=0.05)
    plan, exact = (mfgp.design.suggest(model, 5, bounds=[(0.3, 0.7)] * 3) for model in both_solvers)
    assert_allclose([plan.imse_before, plan.imse_after], [exact.imse_before, exact.imse_after], rtol=0.1)
