"""What real cards do and the emulated one does not, taught to it here. `test_emulated_card.py` runs this."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from emulated_device import emulated_cuda
from numpy.testing import assert_allclose

import mfgp
from mfgp._inference import devices
from mfgp._inference.solvers import exact, linalg

RNG = np.random.default_rng(0)
X, POINTS = RNG.uniform(size=(420, 2)), RNG.uniform(0.1, 0.9, (300, 2))
QUICK = {"kernel": "matern52", "transform": "none", "max_iter": 1, "n_starts": 1, "uncertainty": "plugin"}
pytestmark = pytest.mark.filterwarnings("ignore::mfgp.ConvergenceWarning")
FACTORISE = torch.linalg.cholesky_ex


@pytest.fixture(autouse=True)
def never_probed(monkeypatch):
    monkeypatch.setattr(devices, "_faults", {})


def test_a_card_with_no_kernels(monkeypatch):
    def factorise(matrix):
        if matrix.is_cuda:
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nMore text")
        return FACTORISE(matrix)

    monkeypatch.setattr(torch.linalg, "cholesky_ex", factorise)
    with emulated_cuda():
        with pytest.warns(mfgp.FitWarning, match="GPU cannot be used.*no kernel image"):
            model = mfgp.Kriging(**QUICK).fit(X, X.sum(1), noise_var=0.1)
        assert np.isfinite(model.predict(POINTS.repeat(20, 0))).all()  # with no second warning
        with pytest.raises(mfgp.InputError, match="no kernel image"):
            model.set_params(device="cuda").fit(X, X.sum(1))


def test_linear_algebra_is_first_called_once_and_under_a_lock(monkeypatch):
    calls = []
    monkeypatch.setattr(
        torch.linalg, "cholesky_ex", lambda one: calls.append(devices._PROBING.locked()) or FACTORISE(one)
    )
    with ThreadPoolExecutor(4) as threads:
        assert not any(threads.map(devices.card_fault, [devices.CPU] * 8))
    assert calls == [True]


def test_cublas_finds_the_card_full(monkeypatch):
    project = exact.ExactSolver.project

    def refusing(solver, points):
        if points.x.is_cuda:
            raise RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`")
        return project(solver, points)

    with emulated_cuda():
        model = mfgp.Kriging(**QUICK).fit(X, X.sum(1), noise_var=0.1)
        expected = model.predict(POINTS, return_std=True)
        monkeypatch.setattr(exact.ExactSolver, "project", refusing)
        with pytest.warns(mfgp.FitWarning, match="so the CPU was used"):
            assert_allclose(model.predict(POINTS, return_std=True), expected, rtol=1e-6)


def test_a_factor_of_nan_is_a_failure(monkeypatch):
    monkeypatch.setattr(torch.linalg, "cholesky_ex", lambda one: (one @ one, torch.zeros(2, device=one.device)))
    with emulated_cuda():
        matrices = torch.tensor([[[1, 0], [0, 1]], [[1, np.nan], [np.nan, 1]]], device="cuda")
        assert linalg.cholesky(matrices)[1].tolist() == [False, True]


def test_many_models_are_one_batch_and_a_module_moves():
    datasets = [{"X": X[:size], "y": np.exp(X[:size] @ [1, size / 9]), "noise_var": 0.01} for size in range(10, 22)]
    models = mfgp.fit_many(mfgp.Kriging(kernel="matern52", transform="none", device="cpu"), datasets)
    mixed = [*models[:2], mfgp.Kriging(device="cpu").fit(X[:60], np.exp(3 * X[:60, 0]) + X[:60, 1], noise_var=1e-3)]
    launches = []
    for some in (models[:3], models, mixed):
        with emulated_cuda() as card:
            found = mfgp.predict_many(some, POINTS, return_std=True, device="cuda")
        launches.append(card.launches)
        assert_allclose(found, mfgp.predict_many(some, POINTS, return_std=True, device="cpu"), rtol=1e-5)
    assert launches[1] <= launches[0]
    module = models[0].to_module()
    with emulated_cuda():
        mean = module.to("cuda")(torch.tensor(POINTS, device="cuda"))[0]
        assert mean.is_cuda
        assert_allclose(mean.cpu(), models[0].predict(POINTS))


def test_the_host_seldom_waits_for_the_card():
    points = RNG.uniform(0.1, 0.9, (20_000, 2))
    with emulated_cuda() as card:
        model = mfgp.Kriging(kernel="matern52", transform="none", device="cuda")
        model.fit(X, np.random.default_rng(1).normal(np.sin(4 * X[:, 0]) + X[:, 1], 0.05))
        in_fit = card.syncs
        model.predict(points, return_std=True)
    assert in_fit <= 25
    assert card.syncs - in_fit == 1
