"""Rows that are means of several runs give the fit that the runs themselves would."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp

POINTS = np.linspace(0, 1, 7)


def runs_and_means(seed, batches=1):
    rng = np.random.default_rng(seed)
    x = np.repeat(np.linspace(0, 1, 14), rng.integers(1, 9, 14))
    runs = pd.DataFrame(
        {"x": x, "batch": rng.integers(batches, size=len(x)), "y": rng.normal(np.sin(6 * x), 0.1 + x / 5)}
    )
    means = runs.groupby(["x", "batch"], as_index=False)["y"].agg(["mean", "var", "count"])
    return runs, means.assign(of_mean=means["var"] / means["count"], sd=means["var"] ** 0.5)


def assert_same(one, other):
    for noise in (False, True):
        found, expected = (model.posterior(POINTS, include_noise=noise) for model in (one, other))
        assert_allclose([found.mean, found.std], [expected.mean, expected.std], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(("seed", "batches"), [(0, 1), (1, 2)])
@pytest.mark.parametrize("make", [mfgp.Kriging.classic, lambda: mfgp.Kriging(kernel="matern52", likelihood="gaussian")])
def test_means_with_counts_give_the_fit_of_their_runs(make, seed, batches, tmp_path):
    runs, means = runs_and_means(seed, batches)
    expected = make().fit(runs["x"], runs["y"])
    make().fit(means["x"], means["mean"], noise_var=means["of_mean"], count=means["count"]).save(tmp_path / "m")
    model = mfgp.load(tmp_path / "m")
    assert_same(model, expected)
    assert_same(model.update([0.5], [0.2], noise_var=0.01, count=2), expected.update([0.5, 0.5], [0.1, 0.3]))


def test_a_kernel_regression_takes_them_too():
    runs, means = runs_and_means(2)
    model = mfgp.fit_table(means, "mean", x="x", noise_sd="sd", count="count", model="ekr")
    expected = mfgp.ExtendedKernelRegression().fit(runs["x"], runs["y"])
    assert_allclose(model.predict(POINTS, return_std=True), expected.predict(POINTS, return_std=True), rtol=1e-6)


def test_with_no_variance_a_mean_has_its_share_of_the_learned_noise():
    _, means = runs_and_means(3)
    held = {"lengthscale": 0.3, "variance": 1.0}
    model = mfgp.Kriging.classic(fixed=held | {"noise": 0.04}).fit(means["x"], means["mean"], count=means["count"])
    expected = mfgp.Kriging.classic(fixed=held).fit(means["x"], means["mean"], noise_var=0.04 / means["count"])
    assert_allclose(model.predict(POINTS, return_std=True), expected.predict(POINTS, return_std=True), rtol=1e-6)


@pytest.mark.parametrize("count", [0, 2.5, np.nan, np.inf])
def test_a_bad_count_names_its_row(count):
    with pytest.raises(mfgp.InputError, match="at row 1") as caught:
        mfgp.Kriging().fit([0, 1, 2], [1, 2, 4], noise_var=0.1, count=[2, count, 2])
    assert (caught.value.argument, caught.value.rows) == ("count", (1,))
