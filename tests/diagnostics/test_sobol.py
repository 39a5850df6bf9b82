import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import mfgp
from mfgp.diagnostics import sobol_indices

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


def exact_model(X, y, **more):
    return mfgp.Kriging.classic(n_starts=1).fit(X, y, noise_var=0, **more)


def test_a_fit_to_ishigami_s_function_has_its_closed_form_indices():
    x = np.pi * (2 * qmc.Sobol(3, seed=0).random(256) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    found = sobol_indices(exact_model(x, y), bounds=[(-np.pi, np.pi)] * 3)
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = first + second + joint
    assert found.variance == pytest.approx(variance, rel=0.02)
    np.testing.assert_allclose(found.first_order, np.array([first, second, 0]) / variance, atol=0.02)
    np.testing.assert_allclose(found.total_order, np.array([first + joint, second, joint]) / variance, atol=0.02)
    assert str(found).splitlines()[1].startswith("x0")


@pytest.fixture(scope="module")
def additive():
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"a": np.linspace(0, 1, 30), "n": generator.integers(0, 3, 30), "c": 0.5, "rule": ["p", "q"] * 15})
    return exact_model(X, 4 * X["a"] + X["n"] + (X["rule"] == "q"))


@pytest.mark.parametrize(
    ("options", "variances"),
    [
        ({}, [16 / 12, 2 / 3, 0, 1 / 4]),
        ({"bounds": {"a": (0, 0.5)}}, [4 / 12, 2 / 3, 0, 1 / 4]),
        ({"integer": False}, [16 / 12, 4 / 12, 0, 1 / 4]),
    ],
)
def test_categories_whole_numbers_and_constants_take_their_own_values(additive, options, variances):
    found = sobol_indices(additive, n=1024, **options)
    np.testing.assert_allclose([found.first_order, found.total_order], [variances / np.sum(variances)] * 2, atol=0.02)


def test_a_trend_given_as_values_is_interpolated_and_says_so():
    x = np.random.default_rng(1).random((25, 2))
    model = exact_model(x, 2 * x[:, 0] ** 2 + np.sin(x[:, 1]), trend=x[:, 0] ** 2)
    guessed, known = sobol_indices(model, n=256), sobol_indices(model, n=256, trend=lambda x: x[:, 0] ** 2)
    assert (guessed.trend_interpolated, known.trend_interpolated) == (True, False)
    assert "interpolated" in str(guessed)
    np.testing.assert_allclose(guessed.total_order, known.total_order, atol=0.01)


def test_a_constant_has_no_shares_and_one_input_has_all():
    x = np.linspace(0, 1, 6)
    assert sobol_indices(exact_model(x, np.full(6, 3.0)), n=64).total_order.tolist() == [0]
    assert sobol_indices(exact_model(x, x), n=64).first_order.tolist() == [1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n": 100}, "power of 2"), ({"n": 8}, "at least 64"), ({"level": 3}, "not trained"), ({"trend": [1]}, "without")],
)
def test_bad_arguments_are_named(additive, options, message):
    with pytest.raises(mfgp.InputError, match=message):
        sobol_indices(additive, **options)
