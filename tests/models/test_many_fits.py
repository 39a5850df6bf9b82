import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import mfgp
from mfgp._models import prediction

GRID = np.linspace(0, 1, 9)


def model(**options):
    return mfgp.Kriging(**{"kernel": "matern52", "transform": "none", **options})


def dataset(size, seed=0):
    x = np.linspace(0, 1, size)
    return {"X": x, "y": np.sin(6 * x) + np.random.default_rng(seed).normal(0, 0.1, size), "noise_var": 0.01}


def two_columns():
    data = dataset(15)
    y = pd.DataFrame({"wait": data["y"], "cost": 10 * np.cos(5 * data["X"])})
    return data | {"y": y, "noise_var": np.tile([0.01, 0.3], (15, 1))}


@pytest.mark.parametrize("options", [{"objective": "ml"}, {"kernel": "auto", "transform": "auto"}])
def test_unequal_sizes_reach_the_optima_of_single_fits(options):
    datasets, template = [dataset(size, size) for size in (12, 40, 15, 17, 21)], model(**options)
    for data, fitted in zip(datasets, mfgp.fit_many(template, iter(datasets)), strict=True):
        alone = model(**options).fit(**data)
        assert fitted.n_sites_ == len(data["y"])
        assert fitted.log_likelihood_ == pytest.approx(alone.log_likelihood_, abs=1e-3)
        assert_allclose(fitted.predict(GRID, return_std=True), alone.predict(GRID, return_std=True), atol=1e-3)
    assert not hasattr(template, "n_sites_")


def test_bad_data_sets_keep_their_places_and_share_one_warning():
    good = dataset(12)
    bad = [good | {"y": np.full(12, np.nan)}, good | {"nois": 1}, {"X": GRID}, None, good | {"trend": lambda x: 1 / 0}]
    with pytest.warns(mfgp.FitWarning, match=r"(?s)5 of 7.*data set 1: InputError: y is NaN.*data sets 4-5") as caught:
        results = mfgp.fit_many(model(), [good, *bad, good])
    assert [one.filename for one in caught] == [__file__]
    assert [type(one) for one in results] == [mfgp.Kriging, *[mfgp.InputError] * 4, ZeroDivisionError, mfgp.Kriging]
    assert_allclose(results[-1].predict(GRID), model().fit(**good).predict(GRID), atol=1e-5)


def test_a_failure_inside_the_solver_spoils_no_other_fit():
    class Fussy(gpytorch.kernels.RBFKernel):
        def forward(self, x1, x2, **options):
            if x1.shape[-1] > 1:
                raise RuntimeError("one input only")
            return super().forward(x1, x2, **options)

    good = dataset(12)
    with pytest.warns(mfgp.FitWarning, match="data set 0: .*one input only"):
        failed, fitted = mfgp.fit_many(model(kernel=Fussy()), [good | {"X": np.c_[good["X"], good["y"]]}, good])
    assert isinstance(failed, Exception)
    assert fitted.n_sites_ == 12


def test_warnings_are_gathered_by_category():
    datasets = [dataset(12, seed) | {"trend": np.ones(12) if seed != 3 else None} for seed in range(6)]
    with pytest.warns(mfgp.IdentifiabilityWarning, match="In data sets 0-2, 4-5: The trend column") as caught:
        mfgp.fit_many(model(), datasets)
    assert len(caught) == 1


def test_faults_of_the_call_itself_are_raised():
    assert mfgp.fit_many(model(), []) == []
    for argument, call in {
        "model": lambda: mfgp.fit_many(mfgp.Kriging, []),
        "datasets": lambda: mfgp.fit_many(model(), dataset(9)),
        "kernel": lambda: mfgp.fit_many(model(kernel="cubic"), [dataset(9)]),
        "executor": lambda: mfgp.fit_many(model(), [], executor=2),
    }.items():
        with pytest.raises(mfgp.InputError) as caught:
            call()
        assert caught.value.argument == argument


def test_each_column_is_its_own_model():
    data = two_columns()
    both = model().fit(**data)
    posterior = both.posterior(GRID)
    for j, name in enumerate(data["y"]):
        alone = model().fit(data["X"], data["y"][name], noise_var=data["noise_var"][:, j])
        own = alone.posterior(GRID)
        for joined, single in [
            (both.predict(GRID), own.mean),
            (both.predict(GRID, return_std=True)[1], own.std),
            (posterior.variance, own.variance),
            (posterior.interval(0.9)[0], own.interval(0.9)[0]),
            (posterior.covariance(), own.covariance()),
            (both.gradient(GRID)[0], alone.gradient(GRID)[0]),
        ]:
            assert_allclose(joined[..., j], single, atol=1e-4)
        assert both.estimators_[j].aic_ == pytest.approx(alone.aic_, abs=1e-3)
        assert repr(name) in both.summary()
    draws = posterior.sample(2000, random_state=0)
    assert abs(np.corrcoef(draws[:, 4].T)[0, 1]) < 0.1
    assert both.predict(torch.tensor(GRID, requires_grad=True)).requires_grad
    for ask in (both.loo, both.to_gpytorch, lambda: both.rho_):
        with pytest.raises(mfgp.InputError, match=r"estimators_\[j\]"):
            ask()
    assert not hasattr(both.fit(data["X"], data["y"][["wait"]]), "estimators_")
    assert both.predict(GRID).shape == (9,)


def test_columns_survive_a_file_and_update_by_name_or_not_at_all(tmp_path):
    (both,) = mfgp.fit_many(model(), [two_columns()])
    both.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(tmp_path / "m.mfgp")
    with pytest.raises(mfgp.InputError, match=r"NaN at row 0.*column 1 \('cost'\)"):
        loaded.update([0.52], [[0.0, np.nan]], noise_var=0)
    with pytest.raises(mfgp.InputError, match="fitted to 2"):
        loaded.update([0.52], [0.0], noise_var=0)
    with pytest.raises(mfgp.InputError, match="noise_var has shape"):
        loaded.update([0.52], [[0.0, 1.0]], noise_var=[[1, 2, 3]])
    assert_array_equal(loaded.predict(GRID), both.predict(GRID))
    loaded.update([0.52], pd.DataFrame({"cost": [-8.0], "wait": [0.1]}), noise_var=0)
    assert_allclose(loaded.predict([0.52]), [[0.1, -8.0]], atol=1e-4)


@pytest.mark.parametrize("kernel", ["matern52", gpytorch.kernels.RBFKernel()], ids=["named", "own"])
def test_threads_match_serial_work(kernel, monkeypatch):
    monkeypatch.setattr(prediction, "_BLOCK_ROWS", (50, 50))
    datasets, points = [dataset(12), two_columns()], np.linspace(0, 1, 1001)
    with ThreadPoolExecutor(4) as pool:
        spread = mfgp.fit_many(model(kernel=kernel), datasets, executor=pool)
        for one, serial in zip(spread, mfgp.fit_many(model(kernel=kernel), datasets), strict=True):
            expected = one.predict(points, return_std=True)
            assert_allclose(expected, serial.predict(points, return_std=True), atol=1e-3)
            assert_allclose(one.predict(points, return_std=True, executor=pool), expected, atol=1e-9)
        assert spread[0].predict(np.zeros(0), executor=pool).shape == (0,)
        assert isinstance(spread[0].predict(torch.tensor(GRID), executor=pool), torch.Tensor)
        with pytest.raises(mfgp.InputError, match="Gradients"):
            spread[0].predict(torch.tensor(GRID, requires_grad=True), executor=pool)


def test_a_kernel_that_cannot_travel_is_named():
    class Local(gpytorch.kernels.RBFKernel):
        pass

    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(mfgp.InputError, match="kernel cannot"):
        mfgp.fit_many(model(kernel=Local()), [dataset(9)], executor=pool)


def test_a_lost_block_costs_only_its_own_fits():
    class LosesTheFirst(Executor):
        lost = False

        def submit(self, call):
            future = Future()
            future.set_result(call()) if self.lost else future.set_exception(OSError("gone"))
            self.lost = True
            return future

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = mfgp.fit_many(model(), [dataset(12)] * 2, executor=LosesTheFirst())
    assert [type(one) for one in results] == [OSError, mfgp.Kriging]
    assert "data set 0: OSError: gone" in str(caught[0].message)
