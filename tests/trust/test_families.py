"""Each family of noise works with the rest of mfgp, and describes one run as SciPy's distribution does."""

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import mfgp
from mfgp import InputError, Kriging, likelihoods

POINTS = np.linspace(0.02, 0.98, 25)
LAWS = {
    "gamma": lambda f: stats.gamma(2, scale=np.exp(f) / 2),
    "poisson": lambda f: stats.poisson(4 * np.exp(f)),
    "bernoulli": lambda f: stats.bernoulli(expit(2 * f)),
    "student": lambda f: stats.t(4, f, 0.2),
}
CLASSES = {name: getattr(likelihoods, f"{name.title()}Likelihood") for name in LAWS}
each_family = pytest.mark.parametrize("name", LAWS)


def law(name, x, shift=0.0):
    return LAWS[name](np.sin(5 * x) + shift)


def runs(name, sites, repeats=1, seed=0, shift=0.0):
    x = np.repeat(np.linspace(0, 1, sites), repeats)
    return x, 1.0 * law(name, x, shift).rvs(random_state=seed)


def plain(name, **options):
    return Kriging(**{"kernel": "matern52", "likelihood": name} | options)


def assert_right(model, name, **where):
    """The error is a fraction of the truth's spread, and the truth lies in wide intervals."""
    truth, posterior = law(name, POINTS).mean(), model.posterior(POINTS, **where)
    low, high = posterior.interval(0.999)
    assert np.sqrt(np.mean((posterior.mean - truth) ** 2)) < 0.35 * truth.std()
    assert np.mean((low <= truth) & (truth <= high)) > 0.9


@each_family
def test_the_default_tells_the_family(name):
    model = Kriging(kernel="matern52").fit(*runs(name, 300))
    assert type(model.likelihood_) is CLASSES[name]
    assert_right(model, name)


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.parametrize("offset", [0, 3])
def test_gaussian_noise_stays_gaussian(repeats, offset):
    x = np.repeat(np.linspace(0, 1, 100 // repeats), repeats)
    model = Kriging(kernel="matern52").fit(x, offset + np.sin(5 * x) + np.random.default_rng(0).normal(0, 0.2, 100))
    assert not isinstance(model.likelihood_, tuple(CLASSES.values()))


@each_family
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize(("sites", "repeats"), [(200, 1), (25, 8)])
def test_solvers_and_replications(name, solver, sites, repeats):
    assert_right(plain(name, solver=solver).fit(*runs(name, sites, repeats)), name)


@each_family
def test_a_cheap_level_carries_over(name):
    low, top = runs(name, 40, 10, shift=-0.3), runs(name, 10, 10, seed=1)
    x, y = np.concatenate([low, top], axis=1)
    assert_right(plain(name).fit(x, y, level=np.repeat([0, 1], [400, 100])), name)


@each_family
def test_a_trend_carries_the_shape(name):
    model = plain(name).fit(*runs(name, 6, 30), trend=lambda X: law(name, np.ravel(X), 0.2).mean())
    assert_right(model, name)


@each_family
def test_update_agrees_with_a_refit_and_survives_saving(name, tmp_path):
    first, more = runs(name, 20, 6), runs(name, 39, 3, seed=1)
    plain(name).fit(*first).save(tmp_path / "model.mfgp")
    model, loaded = plain(name).fit(*first).update(*more), mfgp.load(tmp_path / "model.mfgp").update(*more)
    assert loaded.get_params()["likelihood"] == name
    mean, std = plain(name).fit(*np.concatenate([first, more], axis=1)).predict(POINTS, return_std=True)
    assert (abs(model.predict(POINTS) - mean) < std).all()
    for include_noise in (False, True):
        kept, read = (one.posterior(POINTS, include_noise=include_noise) for one in (model, loaded))
        assert_allclose([read.mean, read.std, *read.interval()], [kept.mean, kept.std, *kept.interval()], rtol=1e-7)


def test_every_public_family_has_a_law():
    assert {*CLASSES.values()} == {getattr(likelihoods, name) for name in likelihoods.__all__ if "Noise" not in name}


@each_family
def test_one_run_has_the_true_distribution(name):
    posterior, truth = plain(name).fit(*runs(name, 40, 100)).posterior(POINTS, include_noise=True), law(name, POINTS)
    for p in (0.1, 0.5, 0.9):
        at = truth.ppf(p)
        assert_allclose(posterior.probability(above=at), truth.sf(at), atol=0.1)
    samples = posterior.sample(2000, 0)
    assert np.isfinite(truth.logpmf(samples) if hasattr(truth.dist, "pmf") else truth.logpdf(samples)).all()
    assert_allclose(samples.mean(axis=0), posterior.mean, atol=0.1 * posterior.std.max())
    assert ((samples <= posterior.quantile(0.9)).mean(axis=0) > 0.87).all()


def test_a_run_that_is_often_zero_is_exactly_zero_that_often():
    rng, x = np.random.default_rng(0), np.repeat(np.linspace(0, 1, 30), 40)
    model = Kriging(kernel="matern52").fit(x, (rng.random(1200) < 0.1 + 0.5 * x) * rng.exponential(2, 1200))
    posterior = model.posterior(POINTS, include_noise=True)
    samples = posterior.sample(4000, 0)
    assert_allclose(posterior.probability(above=0), 0.1 + 0.5 * POINTS, atol=0.1)
    assert_allclose((samples > 0).mean(axis=0), posterior.probability(above=0), atol=0.03)
    assert_allclose([samples.mean(axis=0), samples.std(axis=0)], [posterior.mean, posterior.std], rtol=0.2)
    assert not posterior.interval()[0].any()


def test_a_skewed_run_has_a_median_below_its_mean():
    posterior = plain("gamma").fit(*runs("gamma", 30, 40)).posterior(POINTS, include_noise=True)
    assert_allclose(posterior.median / posterior.mean, stats.gamma(2).median() / 2, atol=0.04)


@each_family
@pytest.mark.parametrize(("sites", "repeats"), [(80, 1), (15, 8)])
def test_a_model_is_rebuilt_from_its_parts(name, sites, repeats):
    data, link = runs(name, sites, repeats), "log" if name == "gamma" else "auto"
    model = plain(name, uncertainty="plugin", transform=link).fit(*data)
    parts = {part: getattr(model, f"{part}_") for part in ("kernel", "likelihood", "transform", "limits", "log_inputs")}
    mean, std = model.predict(POINTS, return_std=True)
    assert (abs(Kriging(**parts, fixed=model.hyperparameters_).fit(*data).predict(POINTS) - mean) < 0.01 * std).all()


@pytest.mark.parametrize("name", ["gamma", "bernoulli"])
def test_the_report_names_the_family(name, tmp_path):
    mfgp.report(plain(name).fit(*runs(name, 12, 6)), tmp_path / "report.html")
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")


@each_family
def test_designs_take_the_model(name):
    model = plain(name).fit(*runs(name, 12, 6))
    for plan in (mfgp.design.suggest(model, 28), mfgp.design.allocate(model, 72 + 28)):
        assert np.sum(plan.runs) == 28


@each_family
def test_a_search_finds_the_lowest_mean(name):
    rng = np.random.default_rng(0)
    search = mfgp.search.Search(bounds=[(0, 1)], budget=100, options={"model": plain(name), "replications": 10})
    found = search.run(lambda x: float(LAWS[name](8 * (x[0] - 0.3) ** 2 - 1).rvs(random_state=rng)))
    assert abs(found.x[0] - 0.3) < 0.25


def test_a_search_keeps_a_penalty_in_its_model():
    rng = np.random.default_rng(0)
    options = {"model": Kriging(kernel="matern52"), "start": 12}
    found = mfgp.minimize(
        lambda x: 9999.0 if x[0] < 0.1 else rng.normal(x[0], 0.05), bounds=[(0, 1)], budget=16, options=options
    )
    assert found.x[0] >= 0.1
    assert found.model.check().wild_rows == ()


@pytest.mark.parametrize(("name", "value"), [("gamma", -1), ("poisson", 0.5), ("bernoulli", 2)])
def test_a_run_that_the_family_cannot_give_is_named(name, value):
    x, y = runs(name, 20)
    y[7] = value
    with pytest.raises(InputError, match=rf"row 7\b.*likelihood='{name}'"):
        plain(name).fit(x, y)


def test_a_family_refuses_correlated_noise():
    with pytest.raises(InputError, match="correlated noise"):
        plain("gamma").fit(*runs("gamma", 10, 4), replicate=np.tile(np.arange(4), 10))


def test_rows_that_rule_out_a_chosen_family_cause_a_refit():
    model = Kriging(kernel="matern52").fit(*runs("bernoulli", 12, 10)).update([0.3, 0.3, 0.3], [2, 3, 2])
    assert model.limits_[1] is None


@each_family
def test_a_family_serves_a_stock_variational_model(name):
    latent = torch.linspace(-1, 1, 5)
    given = CLASSES[name]()(latent)
    link = {"bernoulli": torch.sigmoid, "student": torch.clone}.get(name, torch.exp)
    torch.testing.assert_close(given.mean, link(latent))
    belief = gpytorch.distributions.MultivariateNormal(latent, 1e-6 * torch.eye(5))
    found = CLASSES[name]().expected_log_prob(torch.ones(5), belief)
    torch.testing.assert_close(found, given.log_prob(torch.ones(5)), atol=1e-4, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
@pytest.mark.parametrize("transform", ["auto", "none"])
@pytest.mark.parametrize("copies", [1, 4])
def test_zeros_do_not_outweigh_the_other_runs(transform, copies):
    size = np.tile([6, 7, 8, 8, 9, 9, 9, 9, 9, 9, 9, 9, 10, 10, 10, 10, 11, 12, 13, 14], copies)
    loss = np.tile([0.66, 0.44, 0.22, 0.24, 0, 0, 0, 0, 0.17, 0.17, 0.2, 0.2, *[0] * 8], copies)
    loss = loss * np.random.default_rng(0).uniform(0.9, 1.1, len(loss))
    model = mfgp.Kriging(kernel="matern52", transform=transform).fit(size, loss)
    assert model.predict([6, 9, 13]) == pytest.approx([0.66, 0.09, 0], rel=0.4, abs=0.05)
