"""The distribution of one run is tested, and learned where the likelihood's is wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from mfgp import InputError, Kriging

POINTS = np.linspace(0.05, 0.95, 10)
LAWS = {
    "shifted": lambda x, rng: 30 + rng.exponential(2 + 3 * x),
    "two humps": lambda x, rng: rng.normal(20 + 10 * x, 2) + 50 * (rng.random(x.shape) < 0.15),
    "mostly zero": lambda x, rng: rng.normal(20 + 5 * x, 2) * (rng.random(x.shape) < 0.1 + 0.4 * x),
    "whole numbers": lambda x, rng: rng.poisson(3 + 2 * x) + 25.0 * (rng.random(x.shape) < 0.3),
}


def fitted(law, runs=40, seed=0, **options):
    x = np.linspace(0, 1, 20).repeat(runs)
    return Kriging(**options).fit(x, law(x, np.random.default_rng(seed)))


def fresh(law):
    return law(np.tile(POINTS, (5000, 1)), np.random.default_rng(99))


@pytest.fixture(scope="module")
def two_humps():
    return fitted(LAWS["two humps"])


@pytest.mark.parametrize("name", LAWS)
def test_each_quantile_has_its_share_of_new_runs_below_it(name):
    model, runs = fitted(LAWS[name]), fresh(LAWS[name])
    posterior = model.posterior(POINTS, include_noise=True)
    for p in (0.1, 0.5, 0.95, 0.99):
        quantile = posterior.quantile(p)
        share = np.clip(p, (runs < quantile).mean(), (runs <= quantile).mean())
        assert abs(share - p) < 0.05
        assert 1 / 2.5 < (1 - share) / (1 - p) < 2.5
    assert model.check().runs_agree
    assert "was learned from them" in model.check().text


def test_chances_samples_and_propagation_agree_with_the_quantiles(two_humps):
    posterior = two_humps.posterior(POINTS, include_noise=True)
    assert_allclose(posterior.probability(below=posterior.quantile(0.3)), 0.3, atol=1e-6)
    assert_allclose(np.mean(posterior.sample(400, 0) < posterior.quantile(0.3)), 0.3, atol=0.04)
    risk = mfgp.diagnostics.propagate(two_humps, [(0, 1)], include_noise=True, n=4096)
    assert risk.probability(above=40, below=60) < 0.002
    assert_allclose(risk.probability(above=50), 0.15, atol=0.04)


def test_the_intervals_of_a_learned_quantile_and_chance_hold_the_truth(two_humps):
    posterior, runs = two_humps.posterior(POINTS, include_noise=True), fresh(LAWS["two humps"])
    for (lower, upper), truth, widest in (
        (posterior.quantile_interval(0.5), np.median(runs, axis=0), 2.0),
        (posterior.probability_interval(above=50), 0.15, 0.25),
    ):
        assert np.mean((lower < truth) & (truth < upper)) >= 0.8
        assert np.mean(upper - lower) < widest


def test_gaussian_runs_keep_their_distribution_and_get_intervals_too():
    model = fitted(lambda x, rng: rng.normal(np.sin(4 * x), 0.5), 10)
    posterior = model.posterior(POINTS, include_noise=True)
    assert_allclose(posterior.quantile(0.9), stats.norm.ppf(0.9, posterior.mean, posterior.std), atol=0.01)
    assert model.check().runs_agree
    lower, upper = posterior.quantile_interval(0.9)
    truth = stats.norm.ppf(0.9, np.sin(4 * POINTS), 0.5)
    assert np.mean((lower < truth) & (truth < upper)) >= 0.8
    assert np.mean(upper - lower) < 0.6
    with pytest.raises(InputError, match="include_noise=True"):
        model.posterior(POINTS).quantile_interval(0.9)


def test_a_named_likelihood_is_kept_and_its_failure_is_reported():
    check = fitted(LAWS["shifted"], likelihood="gaussian").check()
    assert check.runs_agree is False
    assert "Do not trust the quantiles" in check.text


def test_too_few_runs_are_not_tested():
    assert fitted(LAWS["shifted"], 3).check().runs_agree is None


def test_a_saved_model_learns_the_same_distribution(two_humps, tmp_path):
    two_humps.save(tmp_path / "humps.mfgp")
    before, after = (
        one.posterior(POINTS, include_noise=True) for one in (two_humps, mfgp.load(tmp_path / "humps.mfgp"))
    )
    assert_allclose(after.quantile(0.9), before.quantile(0.9), rtol=1e-6)


def test_rare_large_runs_stay_in_the_mean():
    x, shares, covered = np.linspace(0, 1, 20).repeat(10), [], []
    for seed in range(200, 208):
        rng, extra = np.random.default_rng(seed), np.zeros(200)
        extra[rng.choice(200, 6, replace=False)] = rng.exponential(25, 6)
        posterior = Kriging().fit(x, rng.normal(50 + 8 * x**2, 1) + extra).posterior(x[::10])
        (lower, upper), plain = posterior.interval(), 50 + 8 * x[::10] ** 2
        shares.append(np.mean(posterior.mean - plain) / extra.mean())
        covered.append(np.mean((lower < plain + 0.75) & (plain + 0.75 < upper)))
    assert 0.8 < np.mean(shares) < 1.2
    assert np.mean(covered) >= 0.85


def test_noise_that_nothing_confirms_is_named_when_it_is_much_of_the_variance():
    X = np.random.default_rng(0).random((50, 2))
    with pytest.warns(mfgp.IdentifiabilityWarning, match="no replication confirms"):
        Kriging().fit(X, 2 * X[:, 0] + np.sin(300 * X[:, 0] * X[:, 1]))
