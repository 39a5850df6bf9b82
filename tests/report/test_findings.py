import json
from pathlib import Path

import numpy as np
import pytest

import mfgp
from mfgp._models.view import HeldOut
from mfgp._report.accuracy import intervals
from mfgp.diagnostics import level_benefit
from mfgp.diagnostics._response import Response

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
FIXTURES = Path(__file__).resolve().parents[1] / "io" / "fixtures"


def quick():
    return mfgp.Kriging.classic(n_starts=1)


def findings(model, **options):
    (response,) = mfgp.report(model, **options)["responses"]
    return response["findings"]


@pytest.mark.parametrize(
    ("sites", "outside", "size", "verdict"),
    [
        (4, 0, 1, None),
        (19, 1, 1, None),
        (4, 2, 1, "too_narrow"),
        (100, 12, 1, "too_narrow"),
        (100, 6, 1, "consistent"),
        (100, 0, 0.2, "too_wide"),
    ],
)
def test_few_sites_can_refute_the_intervals_but_not_confirm_them(sites, outside, size, verdict):
    y = np.where(np.arange(sites) < outside, 3, size) * (-1.0) ** np.arange(sites)
    zero = np.zeros(sites)
    found = intervals(HeldOut(y, zero, zero + 1, np.abs(y) <= 1.96, lambda: (zero - 1.96, zero + 1.96)))
    assert (found["verdict"], found["inside"]) == (verdict, sites - outside)
    assert found["text"].startswith("Cannot tell") == (verdict is None)


def test_the_figures_are_those_of_the_diagnostics():
    x, level = np.r_[np.linspace(0, 1, 30), np.linspace(0.02, 0.98, 10)], np.repeat(["low", "high"], [30, 10])
    y = np.sin(18 * x) + (level == "high") * x + np.random.default_rng(0).normal(0, 0.05, 40)
    model = mfgp.Kriging(kernel="gaussian", transform="none").fit(x, y, level, 0.05**2)
    found = findings(model)
    assert (found["accuracy"]["rmse"], found["accuracy"]["sites"]) == (model.loo().rmse, 10)
    assert found["intervals"]["inside"] == round(10 * model.loo().coverage())
    assert (found["levels"]["helped"], found["levels"]["rmse_without"]) == (True, level_benefit(model).rmse_alone)
    plan = found["next_runs"]
    assert sum(row["runs"] for row in plan["runs"] if row["level"] == "high") == 4
    assert plan["rmse_after"] < plan["rmse_before"]


@pytest.mark.parametrize("kind", ["kriging", "regression"])
def test_a_true_trend_helped_and_a_false_one_did_not(kind):
    generator = np.random.default_rng(0)
    x = np.linspace(0, 1, 16)
    y = np.sin(30 * x) + x + generator.normal(0, 0.02, 16)

    def helped(y, trend):
        model = quick() if kind == "kriging" else mfgp.ExtendedKernelRegression()
        return findings(model.fit(x, y, trend=trend))["trends"]["helped"]

    assert helped(y, lambda x: np.sin(30 * x)) is True
    assert helped(y - np.sin(30 * x), lambda x: np.cos(23 * x)) is not True


def test_kernel_regression_s_held_out_errors_give_its_score():
    model = mfgp.load(FIXTURES / "format-1-ekr.mfgp")
    assert Response(model).view.held_out(0, 0.95).rmse ** 2 == pytest.approx(model.loo_score_)


def test_a_vecchia_model_is_checked_on_sites_that_it_did_not_see():
    generator = np.random.default_rng(0)
    x = generator.random(300)
    fixed = {"lengthscale": 0.3, "variance": 1.0}
    model = mfgp.Kriging(solver="vecchia", fixed=fixed)
    found = findings(model.fit(x, np.sin(6 * x) + generator.normal(0, 0.1, 300), noise_var=0.01))
    assert (found["accuracy"]["method"], found["accuracy"]["sites"]) == ("leave_one_out", 300)
    assert found["accuracy"]["rmse"] == pytest.approx(0.1, rel=0.1)
    assert found["intervals"]["verdict"] == "consistent"
    assert found["next_runs"]["method"] == "imse"


X = np.random.default_rng(0).random((8, 2))
AWKWARD = {
    "constant y": ({"X": X, "y": np.full(8, 3.0)}, "accuracy", "y is 3 at every site"),
    "one site": ({"X": np.ones(4), "y": X[:4, 0]}, "accuracy", "too few to leave one out"),
    "constant input": ({"X": X * [1, 0], "y": X[:, 0], "noise_var": 0}, "sensitivity", "Fewer than two inputs vary"),
    "all points known": ({"X": [0, 1, 2], "y": [1, 3, 2], "noise_var": 0}, "next_runs", "known exactly"),
    "gradients": ({"X": X, "y": (X**2).sum(1), "gradient": 2 * X, "gradient_var": 1e-4}, "accuracy", "8 sites"),
    "no signal": ({"X": X, "y": np.arange(8) % 2, "noise_var": 10}, "accuracy", "no better than their average"),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_get_plain_answers(case):
    data, name, words = AWKWARD[case]
    found = findings(quick().fit(**data))
    assert words in found[name]["text"]
    assert "Error" not in json.dumps(found, allow_nan=False)


def test_a_trend_function_that_fails_costs_only_the_checks_that_need_it():
    model = quick().fit(X, np.sin(3 * X).sum(1), noise_var=1e-4, trend=X[:, 0] ** 2)
    found = findings(model, trend=lambda x: 1 / 0)
    assert found["sensitivity"]["text"] == "Not checked. ZeroDivisionError: division by zero"
    assert found["accuracy"]["rmse"] == model.loo().rmse


def test_what_is_no_fitted_model_is_refused(tmp_path):
    for model, message in [("model.mfgp", "mfgp.load"), (quick(), "not fitted")]:
        with pytest.raises(mfgp.InputError, match=message):
            mfgp.report(model, tmp_path / "report.html")
    assert not list(tmp_path.iterdir())
