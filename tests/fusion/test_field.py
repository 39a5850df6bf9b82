"""A curve or a field at each run."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mfgp
from mfgp._data.grids import interpolation
from mfgp._models.field.spectrum import Outputs, Spectrum

TIME, POINTS = np.linspace(0, 2, 30), np.random.default_rng(9).uniform(0.1, 0.9, (12, 2))
X = mfgp.design.latin_hypercube(24, [(0, 1)] * 2)


def curves(x, time=TIME):
    return np.exp(-x[:, :1] * time) * np.cos((2 + x[:, 1:2]) * time)


def finer(x):
    return 1.5 * curves(x) + 0.1 * x[:, :1] * TIME


@pytest.fixture(scope="module")
def model():
    return mfgp.FieldKriging().fit(X, curves(X), grid=TIME)


@pytest.fixture(scope="module")
def two_levels():
    coarse, level = np.linspace(0, 2, 21), ["low"] * 24 + ["high"] * 6
    Y, grid = {"low": curves(X, coarse), "high": finer(X[:6])}, {"low": coarse, "high": TIME}
    return mfgp.FieldKriging().fit(np.vstack([X, X[:6]]), Y, level=level, grid=grid)


@pytest.mark.parametrize("with_lower", [False, True])
def test_each_output_is_the_dense_formula(with_lower):
    rng = np.random.default_rng(0)
    x, pattern = rng.random(13), rng.uniform(0.3, 2, 9)
    whole, lower = np.exp(-np.abs(x[:, None] - x) / 0.5), rng.normal(size=(13, 3))
    y = rng.normal(size=(9, 3)) + 3 * lower[:9] * with_lower
    t = torch.tensor
    outputs = Outputs(t(y), t(lower[:9]) if with_lower else None, None, t(np.zeros(3)), 0)
    spectrum = Spectrum(t(whole[:9, :9]), t(pattern))
    estimates = spectrum.estimate(outputs)[1]
    at = t(whole[9:, :9])
    mean, variance, _ = spectrum.predict(at, t(lower[9:]) if with_lower else None, outputs, estimates, True)
    errors, loo_variance = spectrum.leave_one_out(outputs, estimates)
    for j, (ratio, precision, scale) in enumerate(zip(*(one.numpy() for one in estimates), strict=True)):
        prior = whole + with_lower * np.outer(lower[:, j], lower[:, j]) / precision
        system = np.block([[prior[:9, :9] + ratio * np.diag(pattern), np.ones((9, 1))], [np.ones(9), 0]])
        inverse, cross = np.linalg.inv(system), np.column_stack([prior[9:, :9], np.ones(4)])
        assert_allclose(mean[:, j], cross @ inverse[:, :9] @ y[:, j], rtol=1e-6)
        assert_allclose(variance[:, j], scale * (np.diag(prior)[9:] - ((cross @ inverse) * cross).sum(1)), rtol=1e-5)
        assert_allclose(errors[:, j], inverse[:9, :9] @ y[:, j] / np.diag(inverse)[:9], rtol=1e-6)
        assert_allclose(loo_variance[:, j], scale / np.diag(inverse)[:9], rtol=1e-6)
    direction = t(np.cos(np.add.outer(x[:9], x[:9])))
    above, below = (
        Spectrum(t(whole[:9, :9]) + step * direction, t(pattern)).estimate(outputs)[0] for step in (1e-6, -1e-6)
    )
    slope = spectrum.loss_by_correlation(outputs, estimates, t(np.ones(3)))
    assert (slope * direction).sum() == pytest.approx(float((above - below).sum()) / 2e-6, rel=1e-4)


def test_curves_are_predicted_and_a_constant_output_stays_so(model):
    posterior = model.posterior(POINTS)
    lower, upper = posterior.interval()
    assert_allclose(posterior.mean, curves(POINTS), atol=3e-3)
    assert np.mean((lower <= curves(POINTS)) & (curves(POINTS) <= upper)) > 0.85
    assert_allclose([posterior.mean[:, 0], posterior.std[:, 0]], [[1] * 12, [0] * 12], atol=1e-12)
    assert model.check().verdict == "good"
    assert_allclose(model.loo().y, curves(X))
    assert model.score(POINTS, curves(POINTS)) > 0.95


def test_levels_on_different_grids(two_levels):
    assert_allclose(two_levels.predict(POINTS), finer(POINTS), atol=0.02)
    assert two_levels.predict(POINTS, level="low").shape == (12, 21)


def test_every_form_of_y_gives_the_same_model():
    x, level, half = np.vstack([X[:10], X[:4]]), [0] * 10 + [1] * 4, TIME[::2][:4]
    low, high = curves(X[:10], half), finer(X[:4])[:, :7]
    padded = np.vstack([np.full((10, 7), np.nan), high])
    padded[:10, ::2] = low
    forms = [([low, high], [half, TIME[:7]]), ([*low, *high], {0: half, 1: TIME[:7]}), (padded, TIME[:7])]
    first, *others = (mfgp.FieldKriging().fit(x, Y, level, grid=grid).predict(POINTS) for Y, grid in forms)
    assert_allclose(others, [first] * 2)


def test_samples_are_whole_smooth_curves_with_the_posteriors_moments(two_levels):
    posterior = two_levels.posterior([[0.5, 0.5], [0.5, 0.501], [0.1, 0.9]])
    draws = posterior.sample(3000, random_state=0)
    errors = (draws - posterior.mean)[..., 1:] / posterior.std[:, 1:]
    assert_allclose(errors.mean(axis=0), 0, atol=0.1)
    assert_allclose(errors.std(axis=0), 1, atol=0.2)
    assert np.mean(errors[:, 0] * errors[:, 1]) > 0.9
    assert np.mean(errors[..., 1:] * errors[..., :-1]) > 0.7


@pytest.mark.parametrize("given", [False, True])
def test_each_outputs_noise_comes_from_replications_or_is_given(given):
    x, sd = np.repeat(X, 6, axis=0), np.geomspace(0.003, 0.1, 8)
    Y = np.random.default_rng(0).normal(curves(x, TIME[4::3][:8]), sd)
    model = mfgp.FieldKriging().fit(x, Y, noise_var=sd**2 if given else None)
    with_noise, without = (model.posterior(POINTS, include_noise=noisy) for noisy in (True, False))
    assert_allclose(np.sqrt(with_noise.variance - without.variance)[0], sd, rtol=0.2)
    assert np.mean(np.abs(without.mean - curves(POINTS, TIME[4::3][:8])) < 1.96 * without.std) > 0.85


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_interpolation_keeps_nodes_and_follows_a_plane(dimensions):
    rng = np.random.default_rng(dimensions)
    source, slope = rng.random((400, dimensions)), rng.normal(size=dimensions)
    target = np.vstack([source[:5], rng.uniform(0.2, 0.8, (50, dimensions))])
    matrix, noise = interpolation(source, target), rng.normal(size=400)
    assert_allclose((matrix @ noise)[:5], noise[:5], atol=1e-6)
    assert np.median(np.abs(matrix @ (source @ slope) - target @ slope)) < 1e-6
    assert_allclose(matrix.sum(axis=1), 1)


def test_it_is_saved_and_pickled(two_levels, tmp_path, device):
    two_levels.save(tmp_path / "field.mfgp")
    loaded = mfgp.load(tmp_path / "field.mfgp", device=device)
    for other in (loaded, pickle.loads(pickle.dumps(two_levels))):
        assert_allclose(other.predict(POINTS, return_std=True), two_levels.predict(POINTS, return_std=True), atol=1e-7)
    assert loaded.summary() == two_levels.summary()


def test_tensors_are_differentiable(two_levels):
    points = torch.tensor(POINTS[:2], requires_grad=True)
    two_levels.predict(points)[:, 20].sum().backward()
    step = np.array([1e-4, 0])
    assert_allclose(points.grad[:, 0], (finer(POINTS[:2] + step) - finer(POINTS[:2] - step))[:, 20] / 2e-4, atol=0.05)


def test_plots_and_indices_of_one_output(model):
    (axes,) = mfgp.plot.field(model, POINTS[:3], ax=Figure().add_subplot())
    assert_allclose(axes.get_lines()[1].get_xydata(), np.column_stack([TIME, model.predict(POINTS)[1]]))
    assert len(mfgp.plot.slices(model, response=5, ax=Figure().subplots(2))) == 2
    assert mfgp.diagnostics.sobol_indices(model, response=2).total_order.argmax() == 0
    whole, *outputs = mfgp.report(model)["responses"]
    assert (whole["name"], [one["findings"]["accuracy"]["rmse"] > 0 for one in outputs]) == ("field", [True] * 3)


def test_a_plane_of_outputs_with_a_category():
    frame, grid = pd.DataFrame({"a": X[:, 0], "kind": ["p", "q"] * 12}), np.mgrid[:3, :3].reshape(2, -1).T
    Y = np.outer(frame["a"], grid[:, 0]) + np.outer(frame["kind"] == "q", grid[:, 1])
    model = mfgp.FieldKriging().fit(frame, Y, grid=grid, noise_var=0)
    point = pd.DataFrame({"kind": ["q"], "a": [0.5]})
    assert_allclose(model.predict(point)[0], grid @ [0.5, 1], atol=1e-3)
    assert len(mfgp.plot.field(model, point, ax=Figure().subplots(2))) == 2


@pytest.mark.filterwarnings("error::mfgp.TrustWarning")
def test_a_useless_fit_warns():
    with pytest.raises(mfgp.TrustWarning):
        mfgp.FieldKriging().fit(X, np.random.default_rng(0).normal(size=(24, 40)), noise_var=0)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"Y": curves(X)[:, 0]}, "a column for each"),
        ({"Y": np.where(np.eye(24, 30, 3), np.nan, 1)}, "is nan in column 3 at row 0"),
        ({"grid": TIME[1:]}, "30 outputs"),
        ({"noise_var": np.ones(7)}, "noise_var has shape"),
        ({"noise_var": -1}, "at least 0"),
        ({"level": np.arange(24) // 23}, "one site"),
        ({"Y": [np.ones((12, 3)), np.ones((12, 4))], "level": np.arange(24) // 12}, "a grid for each"),
    ],
)
def test_bad_input_is_refused(more, cause):
    with pytest.raises(mfgp.InputError, match=cause):
        mfgp.FieldKriging().fit(**{"X": X, "Y": curves(X)} | more)


def test_kriging_points_to_it_before_the_work():
    with pytest.raises(mfgp.FitWarning, match="FieldKriging"):  # warnings are errors here
        mfgp.Kriging().fit(X, curves(X, np.linspace(0, 1, 500)))
