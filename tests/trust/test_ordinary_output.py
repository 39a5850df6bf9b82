"""With all defaults, output as simulators really give it is fitted rightly. Each truth is known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import mfgp
from mfgp import Kriging

pytestmark = pytest.mark.filterwarnings("error::mfgp.TrustWarning")
POINTS = np.linspace(0, 1, 101)


def grid(sites, runs=1):
    return np.repeat(np.linspace(0, 1, sites), runs)


def rmse(model, truth, points=POINTS):
    return np.sqrt(np.mean((model.predict(points) - truth(points)) ** 2))


def fits(x, draw, seeds=3):
    return [Kriging().fit(x, draw(np.random.default_rng(seed))) for seed in range(seeds)]


def wait(x):
    return 2 + np.sin(5 * x)


@pytest.mark.parametrize("x", [grid(150), grid(30, 5)], ids=["single", "replicated"])
def test_exponential_waits_have_their_mean(x):
    models = fits(x, lambda rng: rng.exponential(wait(x)), seeds=5)
    low, high = np.array([model.posterior(POINTS).interval() for model in models]).transpose(1, 0, 2)
    assert np.mean([model.predict(POINTS) for model in models]) == pytest.approx(wait(POINTS).mean(), rel=0.08)
    assert np.mean([rmse(model, wait) for model in models]) < 0.45
    assert np.mean((low <= wait(POINTS)) & (wait(POINTS) <= high)) >= 0.88


@pytest.mark.parametrize("sign", [1, -1])
def test_sample_variances_of_skewed_runs_do_not_bias_the_fit(sign):
    fitted, plain = [], []
    for seed in range(3):
        runs = sign * np.random.default_rng(seed).exponential(wait(grid(30)), (5, 30))
        with pytest.warns(mfgp.FitWarning, match="rises and falls"):
            model = Kriging().fit(grid(30), runs.mean(axis=0), noise_var=runs.var(axis=0, ddof=1) / 5)
        fitted.append(model.predict(grid(30)))
        plain.append(runs)
    assert np.mean(fitted) == pytest.approx(np.mean(plain), rel=0.08)


def test_true_variances_are_kept():
    y = np.random.default_rng(0).gamma(5, wait(grid(30)) / 5)
    data = {"X": grid(30), "y": y, "noise_var": wait(grid(30)) ** 2 / 5}
    assert_allclose(Kriging().fit(**data).predict(POINTS), Kriging(likelihood="gaussian").fit(**data).predict(POINTS))


@pytest.mark.filterwarnings("ignore::mfgp.TrustWarning")
def test_shares_whose_runs_all_agreed_are_questioned():
    share = np.random.default_rng(0).binomial(20, expit(12 * (grid(25) - 0.5))) / 20
    with pytest.warns(mfgp.FitWarning, match="taken as exact"):
        Kriging().fit(grid(25), share, noise_var=share * (1 - share) / 20)


def test_whole_percentages_are_not_counts():
    model = Kriging().fit(grid(40), 2 * np.random.default_rng(0).binomial(50, expit(12 * (grid(40) - 0.5))))
    assert model.limits_ == (0, 100)


def test_a_log_is_a_link_on_the_mean_and_not_a_fit_of_the_median():
    x = grid(400)
    y = wait(x) * np.random.default_rng(0).lognormal(-0.32, 0.8, len(x))  # the median is 27% below the mean
    model = Kriging(kernel="matern52", transform="log").fit(x, y)
    assert model.predict(POINTS).mean() == pytest.approx(y.mean(), rel=0.05)


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
@pytest.mark.parametrize("noise_var", [0, None])
def test_one_tiny_value_does_not_capture_the_transform(noise_var):
    model = Kriging().fit(grid(11), (grid(11) - 0.3) ** 2, noise_var=noise_var)
    assert rmse(model, lambda x: (x - 0.3) ** 2) < 0.001


def test_a_percentage_stays_a_percentage():
    def truth(x):
        return 0.5 + 99 * expit(40 * (x - 0.6))

    x = grid(11, 5)
    for model in fits(x, lambda rng: 100 * expit(logit(truth(x) / 100) + 0.3 * rng.normal(size=55))):
        assert model.limits_ == (0, 100)
        assert rmse(model, truth) < 1.5
        for include_noise in (False, True):
            posterior = model.posterior(POINTS, include_noise=include_noise)
            values = np.vstack([*posterior.interval(0.999), posterior.sample(50, 0)])
            assert 0 <= values.min() <= values.max() <= 100


def test_yes_or_no_runs_give_a_chance():
    x = grid(200)
    for model in fits(x, lambda rng: 1.0 * (rng.random(200) < expit(12 * (x - 0.5)))):
        low, high = model.posterior(POINTS).interval()
        assert isinstance(model.likelihood_, mfgp.likelihoods.BernoulliLikelihood)
        assert 0 <= low.min() < high.max() <= 1
        assert rmse(model, lambda x: expit(12 * (x - 0.5))) < 0.06


def test_counts_are_never_negative():
    models = fits(grid(100), lambda rng: rng.poisson(np.exp(5 * grid(100) - 3)), seeds=5)
    assert np.mean([rmse(model, lambda x: np.exp(5 * x - 3)) for model in models]) < 0.33
    assert min(model.posterior(POINTS).interval(0.999)[0].min() for model in models) > 0


def test_runs_that_are_mostly_zero_have_their_mean():
    x = grid(300)
    models = fits(x, lambda rng: (rng.random(300) < 0.1 + 0.5 * x) * rng.exponential(2, 300))
    assert np.mean([model.predict(POINTS) for model in models]) == pytest.approx(0.7, rel=0.15)
    assert [model.limits_ for model in models] == [(0, None)] * 3


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
@pytest.mark.parametrize("noise_var", [0, None])
def test_an_input_over_decades_gets_a_log_scale(noise_var):
    def truth(x):
        return np.sin(1.5 * np.log10(x))

    x, points = np.logspace(-4, 2, 20), np.logspace(-4, 2, 101)
    model = Kriging().fit(x, truth(x), noise_var=noise_var)
    assert len(model.log_inputs_) == 1
    assert rmse(model, truth, points) < 0.03
    slope = 1.5 * np.cos(1.5 * np.log10(points)) / np.log(10)
    assert_allclose(model.gradient(points)[0].ravel() * points, slope, atol=0.02)


@pytest.mark.filterwarnings("ignore::mfgp.TrustWarning")
@pytest.mark.parametrize("noise_var", [0, None])
def test_a_jump_does_not_ring(noise_var):
    def truth(x):
        return x + 2 * (x > 0.52)

    model = Kriging().fit(grid(40), truth(grid(40)), noise_var=noise_var)
    assert rmse(model, truth, POINTS[abs(POINTS - 0.52) > 0.03]) < 0.02


@pytest.mark.parametrize("wild", [-999, 1e30, 37.2])
def test_a_wild_run_is_named_and_left_out(wild):
    y = np.sin(5 * grid(40)) + np.random.default_rng(0).normal(0, 0.05, 40)
    y[17] = wild
    with pytest.warns(mfgp.WildRunWarning, match=r"row 17\b"):
        model = Kriging().fit(grid(40), y)
    assert rmse(model, lambda x: np.sin(5 * x)) < 0.05
    assert model.check().wild_rows == (17,)


@pytest.mark.parametrize(
    ("inputs", "sites", "rows", "wild"), [(1, 25, [9], 6), (2, 60, [4, 30], 0), (3, 80, [1, 5, 9], 7)]
)
def test_wild_runs_among_positive_ones_do_not_pass_for_skew_or_roughness(inputs, sites, rows, wild):
    X = np.asarray(mfgp.design.latin_hypercube(sites, [(0, 1)] * inputs))
    truth = wait(X[:, 0]) + X[:, -1]
    y = truth + np.random.default_rng(0).normal(0, 0.05, sites)
    y[rows] = wild
    with pytest.warns(mfgp.WildRunWarning):
        model = Kriging().fit(X, y)
    assert model.check().wild_rows == tuple(rows)
    assert np.sqrt(np.mean((model.predict(X) - truth) ** 2)) < 0.05


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_a_gaussian_likelihood_keeps_a_wild_run():
    y = np.where(np.arange(40) == 17, -999, np.sin(5 * grid(40)))
    model = Kriging(likelihood="gaussian", kernel="matern52").fit(grid(40), y)
    assert (model.check().wild_rows, model.n_sites_) == ((), 40)


@pytest.mark.filterwarnings("ignore::mfgp.TrustWarning")
def test_a_narrow_peak_in_exact_data_is_no_outlier():
    x = grid(40)
    y = np.sin(5 * x) + 5 * np.exp(-(((x - x[17]) / 0.012) ** 2))
    assert_allclose(Kriging().fit(x, y, noise_var=0).predict(x), y, atol=1e-3)


@pytest.mark.filterwarnings("ignore::mfgp.TrustWarning")
@pytest.mark.parametrize("x", [grid(200), grid(20, 10)], ids=["single", "replicated"])
@pytest.mark.parametrize("loss", [20, -20])
def test_a_loss_that_recurs_is_part_of_the_mean(x, loss):
    rng = np.random.default_rng(0)
    y = np.sin(5 * x) + 0.1 * rng.normal(size=200) + loss * (rng.random(200) < 0.1)
    model = Kriging().fit(x, y)
    assert model.check().wild_rows == ()
    assert model.predict(x).mean() == pytest.approx(y.mean(), abs=0.5)  # the losses are worth about 2


def test_a_falling_line_of_positive_values_may_cross_zero():
    x = grid(12)
    model = Kriging().fit(x, 1.05 - x + np.random.default_rng(0).normal(0, 0.005, 12))
    assert model.limits_ == (None, None)
    assert model.predict([1.2]) == pytest.approx(-0.15, abs=0.05)


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning", "ignore::mfgp.TrustWarning")
@pytest.mark.parametrize("transform", ["auto", "log"])
def test_a_multiple_of_the_lower_level_leaves_no_discrepancy(transform):
    x, level = np.r_[grid(15), grid(8)], np.repeat([0, 1], [15, 8])
    model = Kriging(transform=transform).fit(x, np.exp(3 * x) * (1 + 2 * level), level=level, noise_var=0)
    assert abs(model.discrepancy(POINTS).mean).max() < 0.1  # of a response that reaches 60


def test_replications_replace_the_learned_noise():
    rng, x = np.random.default_rng(0), grid(30)
    model = Kriging().fit(x, np.sin(5 * x) + rng.normal(0, 0.3, 30))
    model.update(grid(30, 2), np.sin(5 * grid(30, 2)) + rng.normal(0, 0.3, 60))
    noise = model.posterior(POINTS, include_noise=True).variance - model.posterior(POINTS).variance
    assert noise.mean() == pytest.approx(0.09, rel=0.25)


def test_a_site_that_nearly_repeats_another_adds_nothing():
    x, near = np.array([0, 0.5, 1]), np.array([0, 0.5, 0.5 + 1e-10, 1])
    one, both = (Kriging().fit(sites, np.sin(sites), noise_var=0).predict(POINTS) for sites in (x, near))
    assert_allclose(both, one, atol=1e-6)


def test_mesh_sizes_as_levels_are_questioned():
    x, mesh = np.r_[grid(16), grid(9), grid(6)], np.repeat([0.1, 0.05, 0.025], [16, 9, 6])
    data = {"X": x, "y": np.sin(5 * x) + mesh * np.cos(3 * x), "level": mesh, "noise_var": 1e-4}
    with pytest.warns(mfgp.FitWarning, match=r"levels=\[0.1, 0.05, 0.025\]"):
        Kriging(kernel="matern52").fit(**data)
    assert Kriging(kernel="matern52", levels=[0.1, 0.05, 0.025]).fit(**data).levels_[-1] == 0.025
