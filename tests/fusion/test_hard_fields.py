"""Fields that are bounded, span decades or have a peak that moves; and their trends, updates, plans and places."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.integrate import odeint

import mfgp
from mfgp import FieldKriging, InputError
from mfgp._cli import main

TIME = np.linspace(0, 5, 21)


def design(count, inputs):
    return np.asarray(mfgp.design.latin_hypercube(count, [(0, 1)] * inputs))


def error(model, points, truth, **arguments):
    return np.sqrt(np.mean((model.predict(points, **arguments) - truth) ** 2) / truth.var(axis=0).mean())


def infected(X):
    def flows(state, _, rate, recovery):
        return -rate * state[0] * state[1], (rate * state[0] - recovery) * state[1]

    return np.array(
        [odeint(flows, (0.999, 0.001), np.arange(120), (0.2 + 0.6 * a, 0.05 + 0.1 * b))[:, 1] for a, b in X]
    )


def peak(X):
    return (1 + X[:, :1]) * np.exp(-(((np.linspace(0, 1, 80) - 0.2 - 0.6 * X[:, 1:]) / 0.06) ** 2))


@pytest.fixture(scope="module")
def decay():
    rate = pd.DataFrame({"k": np.linspace(0.2, 1.5, 12)})
    return FieldKriging().fit(
        rate, pd.DataFrame(np.exp(-np.outer(rate, TIME)), columns=[f"t{t:g}" for t in TIME]), grid=TIME
    )


def test_an_epidemic_stays_above_0_and_inside_its_intervals(tmp_path):
    X, points = design(40, 2), np.random.default_rng(0).random((60, 2))
    model, truth = FieldKriging().fit(X, infected(X)), infected(points)
    posterior = model.posterior(points)
    lower, upper = posterior.interval()
    assert min(lower.min(), posterior.sample(5, 0).min()) >= 0
    assert np.mean(((lower <= truth) & (truth <= upper))[truth > 0.01 * truth.max()]) >= 0.88
    assert_allclose(posterior.probability(below=upper)[:, 1:], 0.975, atol=1e-3)
    model.save(tmp_path / "sir.mfgp")
    assert_allclose(mfgp.load(tmp_path / "sir.mfgp").posterior(points).interval(), (lower, upper), atol=1e-9)


def test_a_peak_that_moves_is_aligned_and_stays_differentiable():
    X, points = design(20, 2), np.random.default_rng(0).uniform(0.05, 0.95, (30, 2))
    model = FieldKriging().fit(X, peak(X))
    assert error(model, points, peak(points)) < 0.02
    assert "aligned" in model.summary()
    x, step = torch.tensor([[0.5, 0.5]], dtype=torch.float64, requires_grad=True), np.array([0, 1e-5])
    model.predict(x)[0, 42].backward()
    assert_allclose(x.grad[0, 1], (peak(0.5 + step[None]) - peak(0.5 - step[None]))[0, 42] / 2e-5, rtol=0.1)


def test_a_named_link_and_limits_hold_or_are_refused():
    rate = np.linspace(1, 4, 8)
    Y = np.exp(-np.outer(rate, TIME))
    model = FieldKriging(transform="log", limits=(0, 1)).fit(rate, Y)
    assert_allclose(model.predict([2.2])[0], np.exp(-2.2 * TIME), rtol=1e-2)
    assert model.limits_ == (0, 1)
    with pytest.raises(InputError, match="needs Y > 0"):
        FieldKriging(transform="log").fit(rate, Y - 0.5)
    with pytest.raises(InputError, match="outside the limits"):
        FieldKriging(limits=(0, 0.5)).fit(rate, Y, noise_var=0)


def test_each_output_has_its_own_coefficient_on_a_trend():
    def rough(X):
        return np.sin(40 * X[:, :1])

    X, points = design(14, 2), np.random.default_rng(0).random((30, 2))
    Y, truth = (rough(x) * TIME + np.cos(TIME * x[:, 1:] / 3) for x in (X, points))
    assert error(FieldKriging().fit(X, Y, trend=rough), points, truth) < 0.01
    with pytest.raises(InputError, match="cheapest level"):
        FieldKriging().fit(X, Y, trend=Y)


def test_an_update_is_a_fit_to_all_the_runs():
    rng = np.random.default_rng(0)
    X = np.tile(design(8, 1), (2, 1))[:13]
    Y = np.sin(X * TIME[:3]) + rng.normal(0, 0.02, (13, 3))
    whole, updated = FieldKriging().fit(X, Y), FieldKriging().fit(X[:6], Y[:6]).update(X[6:], Y[6:])
    assert_allclose(*(one.posterior([0.3], include_noise=True).interval() for one in (whole, updated)), rtol=1e-6)
    with pytest.raises(InputError, match="has 2 outputs"):
        updated.update(X[:1], Y[:1, :2])


def test_suggested_runs_go_to_the_gap_and_weigh_the_levels_by_their_cost():
    low, high = np.r_[0:0.4:7j, 0.9:1:3j], np.array([0, 0.2, 0.4, 1])
    Y = np.sin(np.outer(np.r_[low, high], TIME[:3] + 9)) + np.r_[0 * low, 0.1 * high][:, None]
    model = FieldKriging().fit(np.r_[low, high], Y, level=[0] * 10 + [1] * 4, noise_var=0)
    plan = mfgp.design.suggest(model, 2, cost=[1, 20])
    assert plan.level.tolist() == [0, 0]
    assert 0.4 < plan.X.min() < plan.X.max() < 0.9
    assert plan.imse_after < plan.imse_before


def test_it_answers_between_its_outputs_and_not_beyond_them(decay):
    times, point = np.array([0.1, 0.6, 3.1]), pd.DataFrame({"k": [0.7]})
    posterior = decay.posterior(point, grid=times)
    assert_allclose(posterior.mean[0], np.exp(-0.7 * times), rtol=1e-3)
    assert (np.abs(posterior.mean[0] - np.exp(-0.7 * times)) < 2 * posterior.std[0]).all()
    assert posterior.sample(2, 0).shape == (2, 1, 3)
    with pytest.raises(InputError, match="not beyond"):
        decay.predict(point, grid=[5.5])


def test_measurements_between_the_outputs_are_used(decay, tmp_path):
    times = np.array([0, 0.6, 1.3, 2.2, 3.1])
    found = mfgp.calibration.infer(decay, np.exp(-0.6 * times), noise_var=1e-4, grid=times, n_samples=300)
    assert found.mean[0] == pytest.approx(0.6, rel=0.05)
    model, measured, out = (str(tmp_path / name) for name in ("decay.mfgp", "measured.csv", "k.csv"))
    decay.save(model)
    pd.DataFrame([np.exp(-0.6 * times)], columns=[f"t{t:g}" for t in times]).to_csv(measured, index=False)
    assert main(["infer", model, measured, "--noise-sd", "0.01", "--samples", "300", "-o", out]) == 0
    assert pd.read_csv(out)["mean"][0] == pytest.approx(0.6, rel=0.05)
    assert main(["suggest", model, "--budget", "2", "-o", out]) == 0
    assert {"k", "t0.25"} <= set(pd.read_csv(out))
