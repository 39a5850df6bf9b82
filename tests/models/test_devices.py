"""Every tensor is made on the model's device."""

import numpy as np
import pytest
import torch

import mfgp
from tests.support.checks import assert_close, assert_same_posterior
from tests.support.problems import SIZES, draw, one_column, points, replicate
from tests.support.user_kernels import CauchyKernel

pytestmark = pytest.mark.usefixtures("short_chains")
JOBS = {
    "default": ({}, draw(SIZES[2], noise="top learned", trend={0: one_column})),
    "replications": ({}, replicate(draw(SIZES[1]), [8] * 24)[0]),
    "correlated noise": ({"kernel": "gaussian"}, draw(SIZES[2], noise="correlated")),
    "log and Adam": ({"kernel": "matern32", "transform": "log", "optimizer": "adam"}, draw(SIZES[1])),
    "additive": ({"kernel": "additive"}, draw(SIZES[1])),
    "own kernel": ({"kernel": CauchyKernel()}, draw(SIZES[1])),
    "levelwise": ({"kernel": "matern52", "estimation": "levelwise"}, draw(SIZES[2], nested=True)),
}


def whole_job(options, problem, path):
    X, trend = points(), problem.trend_at(points())
    model = mfgp.Kriging(device="cpu", n_starts=2, **options).fit(**problem.data)
    model.update(X[:1], problem.y[:1], level=problem.level[:1], noise_var=[1.0], trend=problem.trend_at(X[:1]))
    model.save(path)
    own_kernel = options["kernel"] if isinstance(options.get("kernel"), CauchyKernel) else None
    results = []
    for each in (model, mfgp.load(path, device="cpu", kernel=own_kernel)):
        posterior = each.posterior(X, trend=trend, include_noise=True)
        results += [*each.predict(X, trend=trend, return_std=True), each.beta_]
        results += each.gradient(X, trend=problem.trend or None)
        results += [*posterior.interval(0.9), posterior.covariance(), posterior.sample(2, random_state=0)]
        results += [each.discrepancy(X, trend=trend).variance] if len(each.levels_) > 1 else []
    return results


@pytest.mark.parametrize("job", JOBS)
def test_nothing_lands_on_torchs_default_device(job, tmp_path):
    # A tensor made without a device has no data under "meta", so it fails on the CPU as it would beside CUDA.
    with torch.device("meta"):
        actual = whole_job(*JOBS[job], tmp_path / "m.mfgp")
    for got, wanted in zip(actual, whole_job(*JOBS[job], tmp_path / "m.mfgp"), strict=True):
        assert_close(got, wanted)


def test_tensors_and_the_gpytorch_export_keep_off_the_default_device():
    model = draw(SIZES[2], noise="top learned").fit(device="cpu")
    X = torch.tensor(points(), requires_grad=True)
    with torch.device("meta"):
        model.predict(X).sum().backward()
        stock = model.to_gpytorch()
    assert_close(X.grad, model.gradient(points())[0])
    assert {tensor.device.type for tensor in (*stock.parameters(), *stock.buffers(), *stock.train_inputs)} == {"cpu"}


def test_a_file_moves_between_devices(device, tmp_path):
    for saved_on, loaded_on in [(device, "cpu"), ("cpu", torch.device(device))]:
        model = draw(SIZES[2]).fit(device=saved_on)
        model.save(tmp_path / "m.mfgp")
        loaded = mfgp.load(tmp_path / "m.mfgp", device=loaded_on)
        assert_same_posterior(loaded.posterior(points()), model.posterior(points()))


@pytest.mark.parametrize("missing", ["cuda:99", "meta", *([] if torch.cuda.is_available() else ["cuda"])])
def test_a_missing_device_is_a_clear_error(missing, tmp_path):
    draw(SIZES[1]).fit().save(tmp_path / "m.mfgp")
    for call in (
        lambda: mfgp.Kriging(device=missing).fit(np.arange(5), np.arange(5)),
        lambda: mfgp.load(tmp_path / "m.mfgp", device=missing),
    ):
        with pytest.raises(mfgp.InputError, match=missing) as caught:
            call()
        assert caught.value.argument == "device"
        assert not isinstance(caught.value, mfgp.ModelFileError)
        assert "cpu" in str(caught.value).lower()
