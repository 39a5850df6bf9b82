import numpy as np
import pytest
import torch
from scipy.stats import norm

import mfgp
from mfgp._estimators.base import view_of
from mfgp.search._knowledge import belief_at, log_excess, log_improvement, log_knowledge_gradient, observed


def test_the_knowledge_gradient_is_just_under_the_integral():
    rng, z = np.random.default_rng(0), np.linspace(-9, 9, 6001)
    mean, slopes = rng.normal(size=30), rng.normal(size=(20, 30))
    exact = mean.min() - (mean[:, None] + slopes[..., None] * z).min(1) @ norm.pdf(z) * (z[1] - z[0])
    ours = log_knowledge_gradient(torch.tensor(mean), torch.tensor(slopes)).exp().numpy()
    assert (ours <= exact * (1 + 1e-4)).all()
    np.testing.assert_allclose(ours, exact, rtol=0.02)


def test_hopeless_points_are_still_ranked():
    slopes = torch.tensor([[0, 0.02], [0, 0.01], [0.5, 0.5]], dtype=torch.float64)
    better, worse, useless = log_knowledge_gradient(torch.tensor([0, 1.0], dtype=torch.float64), slopes)
    assert -1000 > better > worse > useless == -np.inf


def test_expected_improvement_has_its_closed_form_and_its_tail():
    gain, sd = np.linspace(-6, 6, 13), 2.0
    ours = log_improvement(torch.tensor(gain), torch.tensor(sd, dtype=torch.float64)).exp()
    np.testing.assert_allclose(ours, gain * norm.cdf(gain / sd) + sd * norm.pdf(gain / sd))
    far = np.array([300, 999, 1001, 1e9])
    np.testing.assert_allclose(log_excess(torch.tensor(far)), norm.logpdf(far) - 2 * np.log(far), rtol=1e-8)


@pytest.mark.parametrize("runs", [1, 3], ids=["learned noise", "replications"])
def test_a_belief_is_the_public_posterior_and_foresees_an_update(runs, quick):
    rng, x = np.random.default_rng(1), np.linspace(0, 1, 10).repeat(runs)
    model, at = quick["model"].fit(x, rng.normal(np.sin(6 * x), 0.2)), np.array([[0.15], [0.5], [0.52]])
    belief, posterior = belief_at(view_of(model), view_of(model).query(at), joint=True), model.posterior(at)
    covariance, noise = belief.covariance.cpu(), belief.noise.cpu()
    np.testing.assert_allclose(belief.mean.cpu(), posterior.mean)
    np.testing.assert_allclose(covariance, posterior.covariance(), atol=1e-12)
    np.testing.assert_allclose(noise, model.posterior(at, include_noise=True).variance - posterior.variance)
    if runs == 1:
        later = model.update(at[2:], [5.0]).posterior(at).covariance()
        np.testing.assert_allclose(observed(covariance, slice(2, None), noise[2:]), later, atol=1e-8)


def test_under_a_transform_a_belief_is_on_its_scale():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 8).repeat(3)
    model = mfgp.Kriging(kernel="gaussian", transform="log").fit(x, np.exp(rng.normal(np.sin(5 * x), 0.1)))
    at = np.array([[0.1], [0.6]])
    lower, upper = np.log(model.posterior(at).interval(0.95))
    belief = belief_at(view_of(model), view_of(model).query(at))
    np.testing.assert_allclose(belief.variance.sqrt().cpu(), (upper - lower) / 2 / norm.ppf(0.975))
