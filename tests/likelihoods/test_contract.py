"""What every Gaussian likelihood must do. To add one, write a function like those below and list it in CASES."""

import math
import pickle
from functools import partial

import gpytorch
import pytest
import torch
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator

from mfgp import likelihoods

assert_close = partial(torch.testing.assert_close, rtol=1e-10, atol=1e-10)
N = 7


def uniform(like, *shape):
    generator = torch.Generator().manual_seed(sum(shape))
    return torch.rand(shape, dtype=torch.float64, generator=generator).to(like.device)


def by_level(variances, x):
    return sum(variances[..., level, None] * (x[..., -1] == level) for level in range(3))


# A case takes the training rows, a batch shape and a scale for all variances. It returns the likelihood, the dense
# noise covariance of the training rows, and a function from other rows to their keywords and their variances.


def known(x):
    noise = 1 + uniform(x, x.shape[-2])
    return {"noise": noise}, noise


def fixed(x, batch, scale):
    noise = scale * uniform(x, *batch, N)
    return likelihoods.FixedNoiseLikelihood(noise), noise.diag_embed(), known


def level(x, batch, scale):
    variances = scale * uniform(x, *batch, 3)
    likelihood = likelihoods.LevelNoiseLikelihood(x[..., -1], level_noise=variances)
    return likelihood, by_level(variances, x).diag_embed(), lambda new: ({}, by_level(variances, new))


def mixed(x, batch, scale, kind=likelihoods.MixedNoiseLikelihood):
    noise, variances = scale * uniform(x, *batch, N), scale * uniform(x, *batch, 3)
    weight = x.new_tensor([0, 1, 0.5, 1, 0, 0.25, 1])
    likelihood = kind(noise, x[..., -1], weight=weight, level_noise=variances)

    def other(new):
        keywords, given = known(new)
        return keywords, given + by_level(variances, new)

    return likelihood, (noise + weight * by_level(variances, x)).diag_embed(), other


def correlated(x, batch, scale):
    root = uniform(x, *batch, N, N)
    covariance = scale * root @ root.mT
    return likelihoods.CorrelatedNoiseLikelihood(covariance), covariance, known


CASES = [fixed, level, mixed, partial(mixed, kind=likelihoods.ReplicatedNoiseLikelihood), correlated]


class Model(gpytorch.models.ExactGP):
    def __init__(self, x, y, likelihood):
        super().__init__(x, y, likelihood)
        self.kernel = gpytorch.kernels.RBFKernel().to(x)
        self.kernel.lengthscale = x.new_tensor(0.5)

    def forward(self, x):
        return MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))


def prior(x1, x2):
    return torch.exp(-2 * (x1[..., :, None, :] - x2[..., None, :, :]).square().sum(-1))


def assert_posterior(posterior, x, y, S, new):
    cross = prior(new, x)
    weights = cross @ torch.linalg.inv(prior(x, x) + S)
    assert_close(posterior.mean, (weights @ y[..., None])[..., 0])
    assert_close(posterior.covariance_matrix, prior(new, new) - weights @ cross.mT)


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@pytest.fixture
def rows(device):
    generator = torch.Generator().manual_seed(0)

    def draw(*shape):
        x = torch.rand(*shape, 3, dtype=torch.float64, generator=generator)
        x[..., -1] = x[..., -1].argsort() % 3
        return x.to(device)

    return draw


batches = pytest.mark.parametrize(("batch", "x_batch"), [((), ()), ((2,), (2,)), ((), (2,)), ((2, 3), (2, 3))])


def test_every_public_likelihood_has_a_case(rows):
    assert {type(case(rows(N), (), 1)[0]).__name__ for case in CASES} == {
        name for name in likelihoods.__all__ if "Noise" in name
    }


@pytest.mark.parametrize(("batch", "x_batch"), [((), ()), ((2,), (2,)), ((), (2,)), ((2,), ()), ((2, 1), (3,))])
def test_marginal_likelihood_with_and_without_x(case, rows, batch, x_batch):
    x = rows(*x_batch, N)
    y = uniform(x, *x_batch, N)
    likelihood, S, _ = case(x, batch, 1)
    model = Model(x, y, likelihood)
    mll = gpytorch.ExactMarginalLogLikelihood(likelihood, model)
    K = prior(x, x) + S
    expected = -((y[..., None, :] @ K.inverse() @ y[..., None])[..., 0, 0] + K.logdet() + N * math.log(2 * math.pi)) / 2
    assert_close(N * mll(model(x), y), expected)
    assert_close(N * mll(model(x), y, x), expected)


@batches
def test_posterior_and_new_rows_of_the_training_size(case, rows, batch, x_batch):
    x, new = rows(*x_batch, N), rows(N)
    y = uniform(x, *x_batch, N)
    likelihood, S, other = case(x, batch, 1)
    posterior = Model(x, y, likelihood).eval()(new)
    assert_posterior(posterior, x, y, S, new)

    keywords, variances = other(new)
    noisy = likelihood(posterior, new, **keywords)
    assert_close(noisy.covariance_matrix, posterior.covariance_matrix + variances.diag_embed())
    with pytest.raises(ValueError, match="noise of these rows is unknown"):
        likelihood(posterior)
    if keywords:
        with pytest.raises(ValueError, match="noise of these rows is unknown"):
            likelihood(posterior, new)


@pytest.mark.parametrize("scale", [0, 1e-12, 1e12])
def test_noise_is_never_clamped(case, rows, scale):
    x = rows(N)
    likelihood, S, _ = case(x, (), scale)
    certain = MultivariateNormal(x.new_zeros(N), to_linear_operator(x.new_zeros(N, N)))
    assert_close(likelihood(certain).covariance_matrix, S, rtol=1e-13, atol=0)


@batches
def test_fantasy_model_conditions_on_all_rows(case, rows, batch, x_batch):
    x, new = rows(*x_batch, N + 3), rows(4)
    y = uniform(x, *x_batch, N + 3)
    likelihood, S, other = case(x[..., :N, :], batch, 1)
    model = Model(x[..., :N, :], y[..., :N], likelihood).eval()
    model(new)
    keywords, variances = other(x[..., N:, :])
    fantasy = model.get_fantasy_model(x[..., N:, :], y[..., N:], **keywords)

    joined = x.new_zeros(*x_batch, N + 3, N + 3)
    joined[..., :N, :N], joined[..., N:, N:] = S, variances.diag_embed()
    assert_posterior(fantasy(new), x, y, joined, new)
    assert_posterior(model.train().eval()(new), x[..., :N, :], y[..., :N], S, new)


def test_the_wrong_number_of_training_rows_is_refused(case, rows):
    x = rows(N + 1)
    likelihood, _, _ = case(x[:N], (), 1)
    with pytest.raises(ValueError, match="is for 7 rows but there are 8"):
        likelihood(Model(x, x[:, 0], likelihood)(x))


def test_state_dict_and_pickle_hold_the_noise(case, rows):
    x = rows(N)
    (likelihood, S, _), (restored, _, _) = case(x, (), 1), case(rows(N), (), 2)
    restored.load_state_dict(likelihood.state_dict())
    for copy in (restored, pickle.loads(pickle.dumps(likelihood))):
        assert_close(copy(Model(x, x[:, 0], copy)(x)).covariance_matrix, prior(x, x) + S)


def test_follows_a_float32_model(case, rows):
    x = rows(N)
    likelihood, S, _ = case(x, (), 1)
    noisy = likelihood(Model(x.float(), x[:, 0].float(), likelihood)(x.float()))
    assert_close(noisy.covariance_matrix, (prior(x, x) + S).float(), rtol=1e-5, atol=1e-5)


def test_makes_no_tensor_on_the_default_device(case, rows):
    x = rows(N)
    likelihood, S, _ = case(x, (), 1)
    model = Model(x, x[:, 0], likelihood)
    with torch.device("meta"):
        covariance = likelihood(model(x), x).covariance_matrix
    assert_close(covariance, prior(x, x) + S)


def test_density_given_the_function(case, rows):
    x = rows(N)
    likelihood, S, _ = case(x, (), 1)
    f, y = x[:, 0], x[:, 1]
    assert_close(likelihood(f).log_prob(y).sum(), torch.distributions.MultivariateNormal(f, S).log_prob(y))
