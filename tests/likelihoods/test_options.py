"""Setters, options and bad input of each likelihood."""

import math

import pytest
import torch
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.priors import LogNormalPrior

from mfgp.likelihoods import CorrelatedNoiseLikelihood, FixedNoiseLikelihood, LevelNoiseLikelihood, MixedNoiseLikelihood

X = torch.tensor([[0.3, 1], [0.6, 0]], dtype=torch.float64)
EYE = torch.eye(2, dtype=torch.float64)
F = MultivariateNormal(X[:, 0], EYE)


def added(likelihood, *args, **keywords):
    return likelihood(F, *args, **keywords).covariance_matrix - EYE


def test_setters_do_not_round():
    fixed, mixed = FixedNoiseLikelihood([1, 1]), MixedNoiseLikelihood([1, 1], [0, 1])
    correlated = CorrelatedNoiseLikelihood(EYE)
    fixed.noise = mixed.noise = mixed.level_noise = [0.1, 1e-60]
    correlated.noise_cov = [[0.3, 0.1], [0.1, 0.7]]
    assert fixed.noise.tolist() == mixed.noise.tolist() == [0.1, 1e-60]
    assert mixed.level_noise.tolist() == pytest.approx([0.1, 1e-60], rel=1e-13, abs=0)
    assert correlated.noise_cov.tolist() == [[0.3, 0.1], [0.1, 0.7]]


def test_gradient_reaches_only_the_levels_that_are_weighted():
    likelihood = MixedNoiseLikelihood([1, 1], [1, 0], weight=[True, False], level_noise=[2, 3, 0])
    added(likelihood).sum().backward()
    assert likelihood.raw_level_noise.grad.tolist() == pytest.approx([0, 3, 0])


def test_other_rows_can_bring_a_weight_or_a_covariance():
    mixed = MixedNoiseLikelihood([9, 9], [0, 1], weight=[0, 0], level_noise=[2, 4]).eval()
    assert added(mixed, X, noise=1, weight=[0.5, 0]).diagonal().tolist() == pytest.approx([3, 1])
    assert added(CorrelatedNoiseLikelihood(EYE).eval(), noise_cov=[[2, 1], [1, 2]]).tolist() == [[2, 1], [1, 2]]


def test_level_noise_has_a_value_for_every_level_and_batch():
    assert LevelNoiseLikelihood([0, 1], num_levels=3, batch_shape=(2,)).level_noise.tolist() == [[1, 1, 1]] * 2


def test_the_prior_reads_and_sets_level_noise():
    likelihood = LevelNoiseLikelihood([0, 1], level_noise=[2, 3], noise_prior=LogNormalPrior(0.0, 1e-6))
    ((name, module, _, read, _),) = likelihood.named_priors()
    assert read(module).tolist() == pytest.approx([2, 3])
    likelihood.sample_from_prior(name)
    assert likelihood.level_noise.tolist() == pytest.approx([1, 1], abs=1e-3)


def test_a_singular_covariance_is_kept():
    assert added(CorrelatedNoiseLikelihood([[1, 1], [1, 1]])).tolist() == [[1, 1], [1, 1]]


def test_correlations_are_not_dropped_for_variational_inference():
    with pytest.raises(NotImplementedError, match="ExactGP"):
        CorrelatedNoiseLikelihood(EYE).expected_log_prob(X[:, 0], F)


BAD = {
    r"not negative; found -1.0 at index \[1\]": lambda: FixedNoiseLikelihood([1, -1]),
    "noise must be finite": lambda: FixedNoiseLikelihood([math.nan]),
    "one value for each row": lambda: FixedNoiseLikelihood(0.1),
    "noise is for 3 rows": lambda: added(FixedNoiseLikelihood([1, 1]), noise=[1, 1, 1]),
    "get_fantasy_model as noise=": lambda: FixedNoiseLikelihood([1]).get_fantasy_likelihood(),
    "level must hold levels": lambda: LevelNoiseLikelihood([0, 0.5]),
    "last column of x must hold levels": lambda: added(LevelNoiseLikelihood([0, 0]), X),
    r"needs \(2,\)": lambda: LevelNoiseLikelihood([0], num_levels=2, level_noise=[1, 1, 1]),
    "within noise_constraint": lambda: LevelNoiseLikelihood([0], noise_constraint=GreaterThan(2)),
    "use MixedNoiseLikelihood": lambda: added(LevelNoiseLikelihood([0, 0]), noise=1),
    "level is for 1 rows": lambda: MixedNoiseLikelihood([1, 1], [0]),
    "weight is for 1 rows": lambda: MixedNoiseLikelihood([1, 1], [0, 0], weight=[1]),
    "must have shape": lambda: CorrelatedNoiseLikelihood([1, 1]),
    "noise_cov must be finite": lambda: CorrelatedNoiseLikelihood([[math.inf]]),
    "symmetric": lambda: CorrelatedNoiseLikelihood([[1, 0.5], [0, 1]]),
    "negative eigenvalue": lambda: CorrelatedNoiseLikelihood([[1e-20, 2e-20], [2e-20, 1e-20]]),
    "not both": lambda: added(CorrelatedNoiseLikelihood(EYE), noise=1, noise_cov=EYE),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()
