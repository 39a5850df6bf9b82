"""Each workflow gives on the card what it gives on the CPU. `test_emulated_card.py` runs this."""

import pickle

import numpy as np
import pytest
import torch
from emulated_device import emulated_cuda
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mfgp
from mfgp._cli import main
from mfgp._inference import sampler
from mfgp._report import sections, what_if
from mfgp.plot._style import panels
from tests.support.user_kernels import CauchyKernel

RNG = np.random.default_rng(0)
X, POINTS = RNG.uniform(size=(32, 2)), RNG.uniform(0.2, 0.8, (5, 2))
LEVEL, MEAN = np.arange(32) % 3 // 2, np.sin(4 * X[:, 0]) + X[:, 1]
Y = RNG.normal(MEAN + 0.3 * LEVEL, 0.05)
pytestmark = pytest.mark.filterwarnings("ignore::mfgp.ConvergenceWarning")  # every step is slow here
QUICK = {"kernel": "matern52", "transform": "none", "max_iter": 3, "n_starts": 1}


def first_input(x):
    return x[:, 0] ** 2


FITS = {
    "defaults": ({"kernel": "auto", "fusion": "linear", "max_iter": 1}, {"level": LEVEL, "trend": first_input}),
    "few runs": ({"kernel": "auto", "max_iter": 1}, {"level": np.arange(32) // 28}),
    "vecchia": ({"solver": "vecchia"}, {"level": LEVEL, "trend": first_input}),
    "nonlinear": ({"fusion": "nonlinear", "max_iter": 1}, {"level": LEVEL}),
    "own kernel": ({"kernel": CauchyKernel(), "optimizer": "adam"}, {}),
    "levelwise": (
        {"estimation": "levelwise"},
        {"X": np.tile(X[:16], (2, 1)), "level": np.arange(32) // 16, "noise_var": 0.1},
    ),
    "counts": ({"likelihood": "poisson", "transform": "log"}, {"y": RNG.poisson(np.exp(1 + MEAN))}),
    "replications": ({}, {"X": np.repeat(X[:8], 4, axis=0), "replicate": np.arange(32) % 4}),
    "slopes": ({}, {"gradient": np.column_stack([4 * np.cos(4 * X[:, 0]), 1 + 0 * Y]), "gradient_var": 0.1}),
    "coarseness": ({}, {"coarseness": 1 / (1 + np.arange(32) % 3)}),
}


def same_on_both(work):
    with emulated_cuda() as card:
        found = work("cuda")
    assert card.launches
    for one, expected in zip(found, work("cpu"), strict=True):
        assert_allclose(one, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize("name", FITS)
def test_fit_predict_save_and_pickle(name, tmp_path):
    (options, data), pickles = FITS[name], []

    def work(device):
        model = mfgp.Kriging(**QUICK | options, device=device).fit(**{"X": X, "y": Y} | data)
        posterior = model.posterior(POINTS, include_noise=True)
        model.save(tmp_path / "m.mfgp")
        again = {"kernel": options["kernel"]} if name == "own kernel" else {"trend": data.get("trend")}
        loaded = mfgp.load(tmp_path / "m.mfgp", device=device, **again)
        pickles.append(pickle.dumps(model))
        results = [*posterior.interval(), posterior.covariance(), posterior.sample(2, 0), model.loo().mean]
        return [*results, *loaded.predict(POINTS, return_std=True), *model.gradient(POINTS)]

    same_on_both(work)
    from_card, from_cpu = (pickle.loads(one).posterior(POINTS, include_noise=True).std for one in pickles)
    assert_allclose(from_card, from_cpu, rtol=1e-4)


def test_plans_diagnostics_updates_and_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "image", lambda draw, count, *_: draw(panels(Figure(), count, 3)) or "")  # unrendered
    monkeypatch.setattr(what_if, "_MOST_VALUES", 50)

    def work(device):
        model = mfgp.Kriging(**QUICK, device=device).fit(X, Y, LEVEL, 0.05**2, first_input)
        plan = mfgp.design.suggest(model, 2, candidates=POINTS)
        shares = mfgp.design.allocate(model, 30, method="formula", candidates=POINTS)
        mfgp.report(model, tmp_path / "report.html")
        tests = mfgp.diagnostics.trend_significance(model).z, mfgp.diagnostics.sobol_indices(model).first_order
        stock = model.to_gpytorch().train_targets.cpu()
        return [plan.imse_after, shares.runs, *tests, stock, model.update(POINTS, Y[:5], noise_var=1.0).predict(X)]

    same_on_both(work)


def test_fields_and_kernel_regression():
    pickles = []

    def work(device):
        field = mfgp.FieldKriging(device=device).fit(X, np.outer(MEAN, np.arange(1, 5)) + X[:, :1], LEVEL)
        regression = mfgp.ExtendedKernelRegression(device=device).fit(X, Y)
        results = [one for model in (field, regression) for one in model.predict(POINTS, return_std=True)]
        pickles.append(pickle.dumps([field, regression]))
        return [results[0], *results[2:], field.posterior(POINTS).sample(1).shape]

    same_on_both(work)
    for from_card, from_cpu in zip(*map(pickle.loads, pickles), strict=True):
        assert_allclose(from_card.predict(POINTS), from_cpu.predict(POINTS), rtol=1e-4)


def test_search():
    def work(device):
        model = mfgp.Kriging(**QUICK, device=device)
        return [mfgp.minimize(lambda x: (x[0] - 0.3) ** 2, bounds=[(0, 1)], budget=8, options={"model": model}).x]

    same_on_both(work)


@pytest.mark.filterwarnings("ignore::mfgp.calibration.CalibrationWarning")
def test_infer_and_propagate(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_MOVES", 1)

    def work(device):
        model = mfgp.Kriging(**QUICK, device=device).fit(X, Y)
        fit = mfgp.calibration.infer(model, [1.2, 1.4], {1: [0.3, 0.5]}, 0.05, n_samples=50)
        chance = mfgp.diagnostics.propagate(model, fit, at={1: 0.5}, n=64).probability(above=1.3)
        return [fit.samples, fit.posterior([0.4]).std, chance]

    same_on_both(work)


def test_a_trend_function_gets_its_tensor_on_the_card():
    with emulated_cuda():
        weights, x = (torch.tensor(one, device="cuda") for one in (np.array([1.0, 2.0]), X))
        model = mfgp.Kriging(**QUICK).fit(x, Y, trend=lambda x: x @ weights).update(x[:2] / 2, Y[:2])
        mean = model.predict(x.requires_grad_())
        mean.sum().backward()
        assert mean.is_cuda
        assert_allclose(x.grad.cpu(), model.gradient(x.detach())[0].cpu(), rtol=1e-6)
        assert_allclose(model.predict(X), mean.detach().cpu())


def test_auto_sends_only_large_or_batched_work_to_the_card():
    def launches(work):
        with emulated_cuda() as card:
            work()
        return card.launches

    model, large = mfgp.Kriging(**QUICK), RNG.uniform(size=(100_000, 2))
    assert not launches(lambda: mfgp.Kriging().fit(X, Y).posterior(POINTS).interval())
    assert launches(lambda: model.fit(X, Y).predict(large))
    assert launches(lambda: model.fit(large[:500], large[:500].sum(1), noise_var=0.1))
    assert launches(lambda: mfgp.fit_many(model, [{"X": X[:9], "y": Y[:9], "noise_var": 0.1}] * 40))


def test_bench(capsys):
    with emulated_cuda():
        assert main(["bench", "--quick"]) == 0
    assert "The results agree" in capsys.readouterr().out
