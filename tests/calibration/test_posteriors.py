"""What every kind of posterior inherits, against SciPy's distributions."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from mfgp.calibration import _real_system
from tests.support.cooling import TIMES, emulator, measure

X, POINTS = np.linspace(0, 1, 9), np.array([0.07, 0.3, 0.55, 0.93])
Y = np.column_stack([np.sin(7 * X), np.cos(9 * X)])
MODELS = {
    "regression": lambda: mfgp.ExtendedKernelRegression(theta1=0.02).fit(X, Y[:, 0]),
    "field": lambda: mfgp.FieldKriging().fit(X, Y, noise_var=0.01),
    "columns": lambda: mfgp.Kriging.classic(fixed={"lengthscale": 0.2, "variance": 1.0}).fit(X, Y, noise_var=0.01),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]()


def test_gaussian_marginals(model):
    posterior = model.posterior(POINTS)
    normal = stats.norm(*model.predict(POINTS, return_std=True))
    assert_allclose([posterior.median, posterior.variance], [normal.mean(), normal.var()])
    assert_allclose(posterior.quantile(0.2), normal.ppf(0.2))
    assert_allclose(posterior.probability(above=0.4), normal.sf(0.4), atol=1e-12)
    assert_allclose(posterior.probability(normal.ppf(0.1), normal.ppf(0.7)), 0.6)
    by_point = normal.ppf(0.3).reshape(4, -1)[:, 0]
    assert_allclose(posterior.probability(below=by_point).reshape(4, -1)[:, 0], 0.3)
    for ends in [{}, {"above": 1, "below": 0}, {"above": np.nan}, {"below": [0, 1]}]:
        with pytest.raises(mfgp.InputError, match=r"above|below"):
            posterior.probability(**ends)


def test_a_probability_is_differentiable(model):
    x, level = torch.tensor(POINTS, requires_grad=True), model.predict(POINTS) + 0.02
    model.posterior(x).probability(above=level).sum().backward()
    up, down = (model.posterior(POINTS + step).probability(above=level) for step in (1e-6, -1e-6))
    assert_allclose(x.grad, (up - down).reshape(4, -1).sum(axis=1) / 2e-6, rtol=1e-4)


def test_an_output_that_is_certain_is_not_strictly_beyond_itself():
    posterior = mfgp.FieldKriging().fit(X, np.column_stack([Y[:, 0], 0 * X + 2])).posterior(POINTS)
    found = [posterior.probability(*ends)[0, 1] for ends in [(2, None), (None, 2), (1.999, 2.001)]]
    assert found == [0, 0, 1]
    assert_allclose(posterior.probability(above=[[9, 1]]), [[0, 1]] * 4, atol=1e-12)


def test_the_real_system_is_a_mixture_over_the_draws(monkeypatch):
    fit = mfgp.calibration.infer(emulator(), measure(), {"time": TIMES}, 0.25, n_samples=400)
    whole = fit.posterior([1.0, 4.0, 7.0])
    draws, limit = stats.norm(*whole._kept), whole.mean + 0.1
    monkeypatch.setattr(_real_system, "_MOST_KEPT", 1)
    for posterior in (whole, fit.posterior([1.0, 4.0, 7.0])):  # the second works a point at a time
        assert_allclose(posterior.probability(above=limit), draws.sf(limit).mean(axis=0), rtol=1e-6)
        assert_allclose(draws.cdf(posterior.median).mean(axis=0), 0.5, rtol=1e-6)
