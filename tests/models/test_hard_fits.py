"""Data that broke the fit in other kriging libraries."""

import numpy as np
import pandas as pd
import pytest

import mfgp
from tests.support.checks import REFIT, assert_close, assert_same_posterior, rmse
from tests.support.problems import forrester, forrester_high, forrester_low, stack_levels

GRID = np.linspace(0, 1, 41)
NOISY = forrester(noise_var=0.01)

exact_data = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
degenerate_data = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


@pytest.fixture(scope="module")
def reference(device):
    return mfgp.Kriging(device=device).fit(**NOISY)


def assert_sane(model, X):
    for include_noise in (False, True):
        posterior = model.posterior(X, include_noise=include_noise)
        assert np.isfinite([posterior.mean, posterior.variance, *posterior.interval(0.95)]).all()
        assert (posterior.variance >= 0).all()


def test_cheap_runs_rescue_four_expensive_ones(reference):
    # Kriging of the four expensive runs alone is off by more than 5.
    assert rmse(reference.predict(GRID), forrester_high(GRID)) < 1
    assert 1.3 < reference.rho_[0] < 2.3  # a posterior mean: with noise, four runs leave a factor of 1 possible


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_huge_or_tiny_y_scales_every_level(factor, reference, device):
    scaled = NOISY | {"y": NOISY["y"] * factor, "noise_var": NOISY["noise_var"] * factor**2}
    model = mfgp.Kriging(device=device).fit(**scaled)
    for level in (0, 1):
        actual, expected = model.posterior(GRID, level=level), reference.posterior(GRID, level=level)
        assert_close(actual.mean, expected.mean * factor, REFIT)
        assert_close(actual.variance, expected.variance * factor**2, REFIT)


# Near 500, float32 moves x by up to 1.5e-5, and the response's slope reaches 150.
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, REFIT), (np.float32, 2e-3)])
def test_x_far_from_the_origin(dtype, tolerance, device):
    # Rounding x to float32 sends a sampler down another path, so that case is of the optimised model.
    options = {"device": device, "fusion": "auto" if dtype is np.float64 else "linear"}
    reference = mfgp.Kriging(**options).fit(**NOISY)
    model = mfgp.Kriging(**options).fit(**NOISY | {"X": (NOISY["X"] + 500).astype(dtype)})
    assert_same_posterior(model.posterior((GRID + 500).astype(dtype)), reference.posterior(GRID), tolerance)


@pytest.mark.parametrize(
    "order", [np.random.default_rng(0).permutation(15), np.arange(15)[::-1]], ids=["mixed", "back"]
)
def test_shuffled_rows(order, reference, device):
    model = mfgp.Kriging(device=device).fit(**{name: column[order] for name, column in NOISY.items()})
    assert_same_posterior(model.posterior(GRID), reference.posterior(GRID), REFIT)


@pytest.mark.parametrize(
    ("labels", "ordered", "step"),
    [
        (["low", "high"], False, 1),
        (["low", "high"], False, -1),
        (["coarse", "fine"], False, -1),
        (["sim", "real"], False, 1),
        ([9, 10], False, -1),
        (["short", "long"], True, 1),
        (["a", "b"], True, -1),
    ],
    ids=str,
)
def test_level_labels_in_either_order_default_to_the_top(labels, ordered, step, reference, device):
    data = {name: column[::step] for name, column in (NOISY | {"level": np.array(labels)[NOISY["level"]]}).items()}
    model = mfgp.Kriging(device=device).fit(**data, levels=labels if ordered else None)
    assert model.levels_ == labels
    assert_same_posterior(model.posterior(GRID), reference.posterior(GRID, level=1), REFIT)
    assert_same_posterior(model.posterior(GRID, level=labels[0]), reference.posterior(GRID, level=0), REFIT)


@exact_data
def test_a_top_level_site_with_no_low_level_run_is_used(device):
    data = forrester(high=(0, 0.4, 0.6, 1, 0.75))
    data["y"][-1] += 1  # so that the other sites cannot predict it
    mean, std = mfgp.Kriging(device=device).fit(**data).predict([0.75], return_std=True)
    assert mean[0] == pytest.approx(data["y"][-1], abs=1e-3)
    assert std[0] < 0.01


@exact_data
def test_three_exact_levels_each_interpolate_their_own_data(device):
    designs = [np.linspace(0, 1, 12), np.linspace(0.03, 0.97, 8), np.linspace(0.05, 0.9, 5)]
    responses = [forrester_low, lambda x: 0.8 * forrester_high(x) + np.cos(5 * x), forrester_high]
    pairs = [(x, response(x)) for x, response in zip(designs, responses, strict=True)]
    model = mfgp.Kriging(device=device).fit(**stack_levels(*pairs))
    for level, (x, y) in enumerate(pairs):
        mean, std = model.predict(x, level=level, return_std=True)
        assert_close(mean, y, 1e-4)
        assert std.max() < 1e-3 * np.ptp(y)


@exact_data
def test_two_top_level_points_give_a_wide_band_and_a_warning(device):
    with pytest.warns(mfgp.IdentifiabilityWarning, match="rho"):
        model = mfgp.Kriging(device=device).fit(**forrester(high=(0.2, 0.6), n_low=50))
    assert "identif" in model.summary().lower()
    lower, upper = model.posterior(GRID).interval(0.95)
    assert np.mean((lower <= forrester_high(GRID)) & (forrester_high(GRID) <= upper)) >= 0.8


@degenerate_data
def test_a_low_level_that_is_minus_the_high_level_gives_rho_minus_one(device):
    low, high = np.linspace(0, 1, 15), np.linspace(0.05, 0.95, 6)
    data = stack_levels((low, -forrester_high(low)), (high, forrester_high(high)))
    assert mfgp.Kriging(device=device).fit(**data).rho_ == pytest.approx([-1], abs=0.05)


@degenerate_data
@pytest.mark.parametrize("declared", [0.0, np.nan], ids=["declared exact", "noise unknown"])
def test_a_low_level_of_unrelated_noise_does_no_harm(declared, device):
    low, high = np.linspace(0, 1, 30), np.linspace(0, 1, 10)
    data = stack_levels((low, np.random.default_rng(0).normal(0, 5, 30)), (high, forrester_high(high)))
    data["noise_var"][:30] = declared
    both = mfgp.Kriging(device=device).fit(**data)
    alone = mfgp.Kriging(device=device).fit(high, forrester_high(high), noise_var=np.zeros(10))
    assert rmse(both.predict(GRID), forrester_high(GRID)) <= 1.1 * rmse(alone.predict(GRID), forrester_high(GRID))


def test_almost_coincident_exact_sites_fit_with_reported_jitter(device):
    x = np.append(np.linspace(0, 1, 11), 0.5 + 2e-6)  # too far apart to be merged
    with pytest.warns(mfgp.JitterWarning):
        model = mfgp.Kriging(device=device).fit(x, forrester_high(x), noise_var=np.zeros(12))
    assert "jitter" in model.summary().lower()
    assert_close(model.predict(x), forrester_high(x), 1e-3)
    assert_sane(model, GRID)


def test_one_exact_site_with_two_values_is_an_error_naming_both_rows():
    with pytest.raises(mfgp.InputError, match="rows 1 and 4") as caught:
        mfgp.Kriging().fit([0, 0.3, 0.6, 1, 0.3], [1, 2, 3, 4, 2.5], noise_var=np.zeros(5))
    assert caught.value.rows == (1, 4)


@degenerate_data
@pytest.mark.parametrize("noise_var", [None, np.zeros(8)], ids=["noise unknown", "exact"])
@pytest.mark.parametrize("value", [0.0, 7.5])
def test_constant_y(value, noise_var, device):
    model = mfgp.Kriging(device=device).fit(np.linspace(0, 1, 8), np.full(8, value), noise_var=noise_var)
    np.testing.assert_allclose(model.predict(GRID), value, atol=1e-8)
    assert_sane(model, GRID)


@degenerate_data
def test_a_constant_input_column(reference, device):
    model = mfgp.Kriging(device=device).fit(**NOISY | {"X": np.column_stack([NOISY["X"], np.full(15, 3.0)])})
    mean = model.predict(np.column_stack([GRID, np.full(41, 3.0)]))
    assert rmse(mean, reference.predict(GRID)) < 0.1 * forrester_high(GRID).std()
    assert_sane(model, np.column_stack([GRID, 6 * GRID]))


@pytest.mark.parametrize("noise", ["smooth", "sample"])
@pytest.mark.parametrize("odd_site", ["all runs equal", "one run"])
def test_one_odd_site_among_sites_with_ten_runs(odd_site, noise, device):
    x = np.repeat(np.linspace(0, 1, 12), 10)
    y = np.sin(6 * x) + np.random.default_rng(0).normal(0, 0.2, 120)
    y[50:60] = y[50]
    rows = np.r_[:51, 60:120] if odd_site == "one run" else np.arange(120)
    model = mfgp.Kriging(noise=noise, device=device).fit(x[rows], y[rows])
    assert_sane(model, np.append(GRID, x[50]))
    assert rmse(model.predict(GRID), np.sin(6 * GRID)) < 0.2
    if odd_site == "one run":
        assert model.posterior(x[50:51]).std[0] > 0.02  # a lone run is not exact


@pytest.mark.parametrize("name", ["flat", "twin"])
def test_a_constant_or_copied_trend_column_is_named(name):
    x = NOISY["X"]
    trend = pd.DataFrame({"wave": np.sin(12 * x), name: np.sin(12 * x) if name == "twin" else np.full(15, 2.0)})
    # The suite turns warnings into exceptions, so this accepts either.
    with pytest.raises((mfgp.InputError, mfgp.IdentifiabilityWarning), match=name):
        mfgp.Kriging().fit(**NOISY, trend=trend)


def test_y_as_one_column_is_a_vector(reference, device):
    model = mfgp.Kriging(device=device).fit(**NOISY | {"y": NOISY["y"][:, None]})
    assert_same_posterior(model.posterior(GRID), reference.posterior(GRID))


def test_y_with_two_columns_gives_both_outputs(reference):
    model = mfgp.Kriging(device=reference.device).fit(**NOISY | {"y": np.column_stack([NOISY["y"], 3 + NOISY["y"]])})
    assert_close(model.predict(GRID), reference.predict(GRID)[:, None] + [0, 3], 1e-6)


@degenerate_data
@pytest.mark.parametrize("make", [mfgp.Kriging, mfgp.Kriging.classic], ids=["default", "classic"])
def test_an_exact_straight_line_survives_the_line_search(make, device):
    x = np.linspace(0, 1, 8)
    model = make(device=device).fit(x, x, noise_var=np.zeros(8))
    assert np.isfinite(model.log_likelihood_)
    assert_close(model.predict(GRID), GRID, 1e-2)
    assert_sane(model, GRID)
