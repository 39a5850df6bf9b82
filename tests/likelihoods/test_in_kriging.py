"""What every likelihood must do in `Kriging`: give the fit the noise that it gives a stock GPyTorch model."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.distributions import MultivariateNormal

import mfgp
from mfgp import likelihoods
from tests.support.checks import assert_close, assert_matches_dense
from tests.support.problems import draw, points, replicate

PROBLEM = draw((24, 12))
N, LEVEL, KNOWN, LEARNED = 36, PROBLEM.level, PROBLEM.noise, [0.4, 0.2]
WEIGHT, HALF = np.resize([0, 1, 0.5], N), np.arange(N) % 2
COV = draw((24, 12), noise="correlated").noise


class Widening(likelihoods.LevelNoiseLikelihood):
    def learned_weight(self, x):
        return x[..., 0] / 10


# Each makes the likelihood, and says what a run of known variance 0.1 adds to that in an update at the top level.
CASES = {
    "fixed": (lambda: likelihoods.FixedNoiseLikelihood(KNOWN), 0.0),
    "correlated": (lambda: likelihoods.CorrelatedNoiseLikelihood(COV), 0.0),
    "level": (lambda: likelihoods.LevelNoiseLikelihood(LEVEL, level_noise=LEARNED), None),
    "a user's": (lambda: Widening(LEVEL, level_noise=LEARNED), None),
    "mixed": (lambda: likelihoods.MixedNoiseLikelihood(KNOWN, LEVEL, weight=WEIGHT, level_noise=LEARNED), 0.2),
    "replicated": (
        lambda: likelihoods.ReplicatedNoiseLikelihood(
            KNOWN * (1 - HALF), LEVEL, weight=HALF, estimated=HALF, level_noise=LEARNED
        ),
        0.0,
    ),
}


def stock_covariance(likelihood, X=PROBLEM.X, level=LEVEL):
    unit = torch.eye(len(X), dtype=torch.float64)
    with torch.no_grad():
        total = likelihood.cpu()(MultivariateNormal(0 * unit[0], unit), torch.tensor(np.c_[X, level]))
        return (total.covariance_matrix - unit).numpy()


def fit(likelihood, **data):
    return PROBLEM.model(likelihood=likelihood).fit(PROBLEM.X, PROBLEM.y, LEVEL, **data)


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def likelihood(name):
    return CASES[name][0]().requires_grad_(False)


def test_every_public_likelihood_has_a_case():
    assert {type(make()).__name__ for make, _ in CASES.values()} >= {
        name for name in likelihoods.__all__ if "Noise" in name
    }


def test_the_fit_has_its_noise_and_gives_it_back(likelihood):
    model, S = fit(likelihood), stock_covariance(likelihood)
    assert_matches_dense(model, replace(PROBLEM, noise=S))
    assert type(model.likelihood_) is type(likelihood)
    assert_close(stock_covariance(model.likelihood_), S)


def test_an_update_follows_it(name, likelihood):
    added, x = CASES[name][1], points(1)
    model = fit(likelihood).update(x, [70.0], noise_var=None if added is None else 0.1)
    variance = 0.2 * likelihood.learned_weight(torch.tensor(np.c_[x, 1])).item() if added is None else 0.1 + added
    S = np.pad(stock_covariance(likelihood), (0, 1))
    S[-1, -1] = variance
    assert_matches_dense(
        model, replace(PROBLEM, X=np.r_[PROBLEM.X, x], y=np.r_[PROBLEM.y, 70], level=np.r_[LEVEL, 1], noise=S)
    )


def test_a_saved_model_keeps_it(name, likelihood, tmp_path):
    model, path = fit(likelihood), tmp_path / "m.mfgp"
    model.save(path)
    if name == "a user's":
        with pytest.raises(mfgp.ModelFileError, match=r"likelihood=Widening\(...\)"):
            mfgp.load(path)
    loaded = mfgp.load(path, likelihood=Widening(LEVEL) if name == "a user's" else None)
    expected = model.posterior(points(), include_noise=True).variance
    np.testing.assert_array_equal(loaded.posterior(points(), include_noise=True).variance, expected)
    assert_close(loaded.fit(PROBLEM.X, PROBLEM.y, LEVEL).predict(points()), model.predict(points()))


def test_a_new_run_has_its_known_and_its_learned_noise():
    def added(likelihood):
        model = fit(likelihood.requires_grad_(False))
        return model.posterior(points(), include_noise=True).variance - model.posterior(points()).variance

    assert_close(added(Widening(LEVEL, level_noise=LEARNED)), 0.2 * points()[:, 0] / 10)
    assert_close(
        added(likelihoods.MixedNoiseLikelihood(np.full(N, 0.1), LEVEL, level_noise=LEARNED)), np.full(7, 0.3), 1e-3
    )


def test_a_learned_variance_is_estimated_within_its_constraint_and_under_its_prior():
    problem = draw((60,), noise="learned")

    def estimate(**options):
        likelihood = likelihoods.LevelNoiseLikelihood(problem.level, **options)
        return problem.estimate(objective="map", likelihood=likelihood).likelihood_.level_noise.item()

    assert estimate() == pytest.approx(problem.estimate(objective="map").hyperparameters_[0]["noise"], rel=0.02)
    assert estimate(noise_prior=gpytorch.priors.NormalPrior(3.0, 0.001)) == pytest.approx(3.0, rel=1e-3)
    with pytest.warns(mfgp.BoundWarning):
        assert estimate(level_noise=3.0, noise_constraint=gpytorch.constraints.Interval(2.0, 4.0)) == pytest.approx(2.0)


def test_the_default_gives_each_run_the_variance_of_its_replications():
    runs, means = replicate(draw((12,)), [5] * 12)
    likelihood = runs.fit().likelihood_
    assert isinstance(likelihood, likelihoods.ReplicatedNoiseLikelihood)
    site = [np.flatnonzero((x == means.X).all(1))[0] for x in runs.X]
    assert_close(likelihood.noise.cpu(), 5 * means.noise[site])


@pytest.mark.parametrize(
    ("likelihood", "data", "match"),
    [
        (likelihoods.FixedNoiseLikelihood(KNOWN), {"noise_var": 2 * KNOWN}, "differs from the likelihood's"),
        (
            likelihoods.CorrelatedNoiseLikelihood(COV),
            {"noise_cov": np.diag(np.diag(COV))},
            "differs from the likelihood's",
        ),
        (likelihoods.FixedNoiseLikelihood(KNOWN[:5]), {}, "holds the noise of 5 rows, but X has 36"),
        (likelihoods.FixedNoiseLikelihood(np.ones((2, N))), {}, "batch shape"),
        (likelihoods.LevelNoiseLikelihood(LEVEL), {"noise_var": 0.0}, "takes no known variance"),
        (likelihoods.LevelNoiseLikelihood(0 * LEVEL), {}, "is for 1 level"),
        (gpytorch.likelihoods.GaussianLikelihood(), {}, "mfgp.likelihoods"),
        (likelihoods.FixedNoiseLikelihood, {}, "an instance"),
        ("cauchy", {}, "'cauchy' is not known"),
    ],
)
def test_a_likelihood_that_does_not_suit_the_data_is_refused(likelihood, data, match):
    with pytest.raises(mfgp.InputError, match=match):
        fit(likelihood, **data)


def test_an_update_without_the_variance_that_it_needs_changes_nothing():
    model = fit(likelihoods.FixedNoiseLikelihood(KNOWN))
    with pytest.raises(mfgp.InputError, match="needs the variance of every run"):
        model.update(points(1), [70.0])
    assert model.n_sites_ == N
