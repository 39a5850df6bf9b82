"""What `Kriging()` does with no options: its choices, its mixture, its guard and its model of the noise."""

import copy
import re

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import mfgp
from experiments.benchmarks.synthetic import formula_task
from mfgp._data.boxcox import BoxCox
from mfgp._estimators.base import view_of
from mfgp._models.mixture import marginals
from mfgp._models.mixture.mixture import Latent

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


def design(sites, inputs, seed=0):
    return stats.qmc.LatinHypercube(inputs, seed=np.random.default_rng(seed)).random(sites)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def candidates(model):
    return view_of(model).mixture.candidates


def weight_of(model, wanted):
    return sum(one.weight for one in candidates(model) if wanted(one))


def ignores_the_cheap_level(candidate):
    return candidate.ignores_level_below


class TestChoices:
    def test_exponential_data_get_the_log(self):
        def truth(x):
            return np.exp(2 * np.sin(5 * x[:, 0]) * np.cos(3 * x[:, 1]))

        x, points = design(35, 2), design(200, 2, seed=1)
        model = mfgp.Kriging().fit(x, truth(x), noise_var=(0.01 * truth(x)) ** 2)
        plain = mfgp.Kriging(transform="none").fit(x, truth(x), noise_var=(0.01 * truth(x)) ** 2)
        assert weight_of(model, lambda one: one.scaling.transform.describe() == "log") > 0.9
        assert rms(model.predict(points) - truth(points)) < 0.5 * rms(plain.predict(points) - truth(points))

    def test_additive_data_get_the_additive_kernel(self):
        def truth(x):
            return np.sin(6 * x + np.arange(4)).sum(axis=1)

        x, points = design(35, 4), design(200, 4, seed=1)
        model = mfgp.Kriging().fit(x, truth(x), noise_var=1e-4)
        plain = mfgp.Kriging(kernel="matern52").fit(x, truth(x), noise_var=1e-4)
        assert weight_of(model, lambda one: one.spec.kernel.levels[0].name == "additive") > 0.9
        assert rms(model.predict(points) - truth(points)) < 0.5 * rms(plain.predict(points) - truth(points))

    def test_skewed_signed_data_get_a_shifted_log(self):
        def truth(x):
            return np.exp(2 * np.sin(5 * x[:, 0]) * np.cos(3 * x[:, 1])) - 2

        x, points = design(40, 2), design(200, 2, seed=1)
        model = mfgp.Kriging().fit(x, truth(x), noise_var=1e-4)
        plain = mfgp.Kriging(transform="none").fit(x, truth(x), noise_var=1e-4)
        assert weight_of(model, lambda one: one.scaling.transform.describe().startswith("log(y + ")) > 0.9
        assert rms(model.predict(points) - truth(points)) < rms(plain.predict(points) - truth(points))

    @pytest.mark.parametrize("power", [-0.5, -1.0, -3.0])
    def test_a_negative_power_stays_finite_far_outside_the_design(self, power):
        x = np.linspace(0.1, 0.9, 8)
        # The trend carries the transformed response far past the power's pole.
        model = mfgp.Kriging(kernel="matern52", transform=power)
        model.fit(x, 1 / (1 - x), noise_var=1e-4, trend=lambda points: points - 0.5)
        posterior = model.posterior([-1e6, -10.0, 0.99, 1.0, 1.5, 10.0, 1e6])
        lower, upper = posterior.interval(0.999)
        for values in (posterior.mean, posterior.std, lower, upper, posterior.covariance(), posterior.sample(200, 0)):
            assert np.isfinite(values).all()
        assert ((lower < posterior.mean) & (posterior.mean < upper)).all()

    def test_intervals_are_wider_than_plug_in_ones(self):
        data, points, _ = formula_task("branin", None, 1)[:3]
        full, plugin = (mfgp.Kriging(**more).fit(**data).posterior(points) for more in ({}, {"uncertainty": "plugin"}))
        assert (np.ptp(full.interval(), axis=0) > np.ptp(plugin.interval(), axis=0)).all()


@pytest.fixture(scope="module", params=["several transforms", "rho = 0"])
def mixed(request):
    """A fitted mixture, the data it was fitted to, and a few points."""
    rng = np.random.default_rng(0)
    if request.param == "several transforms":
        x = design(12, 2)
        data = {"X": x, "y": rng.normal(4 + np.sin(4 * x[:, 0]) + x[:, 1], 0.1), "noise_var": 0.01}
        model = mfgp.Kriging().fit(**data)
        assert len({one.scaling.transform.describe() for one in candidates(model)}) > 1
    else:
        data = formula_task("forrester", "misleading", 3).data
        model = mfgp.Kriging(fusion="linear").fit(**data)
        assert {ignores_the_cheap_level(one) for one in candidates(model)} == {True, False}
    return model, data, rng.random((5, data["X"].shape[1]))


class TestMixture:
    def test_the_weights_sum_to_one_and_are_in_the_summary(self, mixed):
        model = mixed[0]
        weights = [one.weight for one in candidates(model)]
        assert sum(weights) == pytest.approx(1, abs=1e-12)
        assert weights == sorted(weights, reverse=True)
        rows = re.findall(r"^ +(\d\.\d{3})  (.+?)  +(.+)$", model.summary(), flags=re.MULTILINE)
        assert rows == [
            (f"{one.weight:.3f}", one.scaling.transform.describe(), one.spec.describe()) for one in candidates(model)
        ]

    @pytest.mark.parametrize("include_noise", [False, True])
    def test_intervals_agree_with_samples(self, mixed, include_noise):
        model, _, points = mixed
        posterior, count = model.posterior(points, include_noise=include_noise), 100_000
        paths = posterior.sample(count, random_state=0)
        for probability in (0.5, 0.95):
            lower, upper = posterior.interval(probability)
            tail = (1 - probability) / 2
            # With noise the intervals are an approximation.
            slack = 4 * np.sqrt(tail * (1 - tail) / count) + 0.005 * include_noise
            assert_allclose([(paths < lower).mean(axis=0), (paths > upper).mean(axis=0)], tail, atol=slack)

    @pytest.mark.parametrize(
        "mixed",
        [
            "several transforms",
            "rho = 0",
        ],
        indirect=True,
    )
    @pytest.mark.parametrize("include_noise", [False, True])
    def test_variance_and_covariance_agree_with_samples(self, mixed, include_noise):
        model, _, points = mixed
        posterior, count = model.posterior(points, include_noise=include_noise), 100_000
        scores = (posterior.sample(count, random_state=0) - posterior.mean) / posterior.std
        scale = np.outer(posterior.std, posterior.std)
        assert_allclose(scores.T @ scores / count, posterior.covariance() / scale, atol=0.025)
        assert_allclose(np.diag(posterior.covariance()), posterior.variance, rtol=1e-10)

    @pytest.mark.parametrize("probability", [0.001, 0.025, 0.5, 0.975])
    def test_quantiles_are_the_roots_of_the_distribution_function(self, probability):
        rng = np.random.default_rng(0)
        powers, weights = np.array([1.0, 0.5, 0.0, -1.0]), np.array([0.4, 0.3, 0.2, 0.1])
        medians = rng.uniform(4, 6, (30, 4))
        means, sds = special.boxcox(medians, powers), rng.uniform(0.1, 0.6, (30, 4)) * medians ** (powers - 1)
        means[:, 0] = medians[:, 0]  # a power of 1 does not subtract 1

        def excess(y, row):
            z = special.boxcox(y, powers) + (powers == 1)
            return weights @ special.ndtr((z - means[row]) / sds[row]) - probability

        latents = [
            Latent(torch.tensor(mean), torch.tensor(sd**2), BoxCox(power, 1.0, 1e-3, 1e3))
            for mean, sd, power in zip(means.T, sds.T, powers.tolist(), strict=True)
        ]
        roots = [optimize.brentq(excess, 0.1, 100, args=(row,), xtol=1e-13) for row in range(30)]
        assert_allclose(marginals.quantile(latents, weights.tolist(), probability), roots, rtol=1e-9)

    def test_a_saved_mixture_predicts_the_same(self, mixed, tmp_path):
        model, _, points = mixed
        model.save(tmp_path / "m.mfgp")
        loaded = mfgp.load(tmp_path / "m.mfgp")
        assert loaded.summary() == model.summary()
        for level in model.levels_:
            old, new = (one.posterior(points, level, include_noise=True) for one in (model, loaded))
            assert_array_equal(new.interval(), old.interval())
            assert_array_equal(new.covariance(), old.covariance())
        assert_array_equal(loaded.loo().std, model.loo().std)

    def test_update_keeps_the_candidates_and_takes_up_exact_values(self, mixed):
        model, _, points = mixed
        mean, std = model.predict(points, return_std=True)
        updated = copy.deepcopy(model).update(points[:2], (mean + std)[:2], noise_var=0)
        for old, new in zip(candidates(model), candidates(updated), strict=True):
            assert new.weight == old.weight
            assert_array_equal(new.theta, old.theta)
        new_mean, new_std = updated.predict(points[:2], return_std=True)
        assert_allclose(new_mean, (mean + std)[:2], atol=1e-6)
        assert (new_std < 1e-3 * std[:2]).all()

    def test_loo_of_an_added_site_is_the_prediction_before_it_was_added(self, mixed):
        model, data, points = mixed
        before = model.predict(points[:1])
        loo = copy.deepcopy(model).update(points[:1], before + 0.2, noise_var=0.01).loo()
        assert loo.row[-1] == len(data["y"])
        # Under a link, the new site also moves the others' working data a little.
        linked = any(one.scaling.transform.power != 1 for one in candidates(model))
        assert_allclose(loo.mean[-1:], before, rtol=1e-8, atol=0.01 * loo.std[-1] * linked)
        lower, upper = loo.interval()
        assert ((lower < loo.mean) & (loo.mean < upper)).all()


@pytest.mark.parametrize("name", ["forrester", "bottleneck", "branin"])
def test_a_misleading_cheap_level_costs_little_on_average_and_seldom_much(name):
    def error(cheap, seed):
        data, points, truth = formula_task(name, cheap, seed)[:3]
        return rms(mfgp.Kriging().fit(**data).predict(points) - truth)

    ratios = [error("misleading", seed) / error(None, seed) for seed in range(1, 7)]
    assert np.exp(np.log(ratios).mean()) < 1.25
    assert max(ratios) < 3


def run_sd(x):
    return 0.1 * np.exp(2 * x)


def simulate(x, rng):
    return rng.normal(np.sin(5 * x), run_sd(x))


@pytest.fixture(scope="module")
def replicated():
    """Five data sets' models, by their `noise` option. There are 60 sites. Every fifth has one run; the rest, four."""
    x = np.repeat(np.linspace(0, 1, 60), np.where(np.arange(60) % 5 == 2, 1, 4))
    ys = [simulate(x, np.random.default_rng(seed)) for seed in range(5)]
    return {
        noise: [mfgp.Kriging(kernel="matern52", noise=noise).fit(x, y) for y in ys] for noise in ("smooth", "sample")
    }


class TestSmoothNoise:
    @pytest.mark.parametrize("runs", [4, 1])
    def test_it_is_closer_to_the_true_variances_than_sample_variances_are(self, replicated, runs):
        def error(noise):
            designs = [view_of(model).sites for model in replicated[noise]]
            return rms([np.log(one.noise * runs / run_sd(one.x[:, 0]) ** 2)[one.runs == runs] for one in designs])

        assert error("smooth") < 0.5 * error("sample")
        assert error("smooth") < np.log(1.5)

    def test_include_noise_covers_new_runs_where_noise_is_low_and_where_it_is_high(self, replicated):
        x = np.linspace(0, 1, 4000)
        y = simulate(x, np.random.default_rng(5))
        lower, upper = replicated["smooth"][0].posterior(x, include_noise=True).interval(0.95)
        halves = ((lower <= y) & (y <= upper)).reshape(2, -1).mean(axis=1)
        assert ((halves > 0.9) & (halves < 0.99)).all()
