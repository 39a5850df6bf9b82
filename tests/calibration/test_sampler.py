"""The sequential Monte Carlo sampler, against posteriors and evidences in closed form."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

from mfgp._inference.sampler import Sampler, ZeroDensityError

CENTRE = np.array([1.0, -1.0, 0.5, 0.0, 2.0])


def gaussian(width):
    return lambda z: torch.distributions.Normal(z[:, :5], width).log_prob(torch.from_numpy(CENTRE)).sum(1)


def log_evidence(width):
    return stats.norm.logpdf(CENTRE, 0, np.hypot(1, width)).sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_posterior_in_five_dimensions_and_its_evidence(seed):
    sampler, width = Sampler(4000, 5, seed), 0.03
    sampler.temper_to(gaussian(width))
    z = sampler.particles().numpy()
    assert_allclose(z.mean(axis=0), CENTRE / (1 + width**2), atol=0.15 * width)
    assert_allclose(z.std(axis=0), width / np.hypot(1, width), rtol=0.1)
    assert sampler.log_evidence == pytest.approx(log_evidence(width), abs=0.2)
    assert not sampler.stalled
    assert not sampler.disagrees(5).any()


def test_the_evidence_is_that_of_the_latest_likelihood():
    sampler = Sampler(4000, 5, 0)
    sampler.temper_to(gaussian(0.5))
    assert sampler.log_evidence == pytest.approx(log_evidence(0.5), abs=0.2)
    sampler.add_dimensions(2)
    sampler.temper_to(gaussian(0.1))
    assert sampler.log_evidence == pytest.approx(log_evidence(0.1), abs=0.2)
    assert_allclose(sampler.particles()[:, 5:].std(0), 1, rtol=0.1)


def test_a_likelihood_that_is_zero_in_places_truncates_the_prior():
    sampler = Sampler(4000, 1, 0)
    sampler.temper_to(lambda z: (z[:, 0] > 1).double().log())
    assert sampler.log_evidence == pytest.approx(stats.norm.logsf(1), abs=0.1)
    assert sampler.particles().mean().item() == pytest.approx(stats.truncnorm(1, np.inf).mean(), abs=0.04)
    with pytest.raises(ZeroDensityError, match="zero at every point"):
        sampler.temper_to(lambda z: (z[:, 0] > 50).double().log())


def test_a_dozen_parameters_in_two_unequal_modes():
    rng = np.random.default_rng(0)
    centres, root = torch.tensor(rng.normal(0, 0.7, (2, 12))), torch.tensor(rng.normal(0, 0.03, (12, 12)))
    mode = torch.distributions.MultivariateNormal(centres[:, None], root @ root.T + 0.01 * torch.eye(12))
    sampler = Sampler(2000, 12, rng)
    shares = torch.tensor([[0.3], [0.7]]).log()
    sampler.temper_to(lambda z: torch.logsumexp(mode.log_prob(z) + shares, 0) + z.square().sum(1) / 2)
    sampler.decorrelate()
    z = sampler.particles()
    second = mode.log_prob(z).argmax(0) == 1
    assert second.double().mean().item() == pytest.approx(0.7, abs=0.06)
    assert_allclose(z[second].std(0), mode.stddev[1, 0], rtol=0.12)
