import numpy as np
import pandas as pd
import pytest

from experiments import scoring, shen_dock, shen_hospital, shen_mg1, shen_search
from experiments.simulators import dock, hospital
from experiments.stylized import dock_models, hospital_models


def quick(study, out):
    table = study.main(["--quick", "--device", "cpu", "--out", out])
    assert len(pd.read_csv(out / "raw.csv"))
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "| paper | ours | se |" in (out / "table.md").read_text()
    return table["ours"].sort_index()


@pytest.fixture(scope="module")
def dock_folder(tmp_path_factory):
    """Both dock studies find the same saved table of true values here."""
    return tmp_path_factory.mktemp("dock")


def test_the_mg1_measures_rank_the_stylized_models(tmp_path):
    classic = quick(shen_mg1, tmp_path)["classic"].unstack()
    assert list(classic["AIC"].dropna().sort_values().index) == ["q1", "q2", "none", "q3"]
    assert classic.loc["q2", "p"] < 0.001 < 0.05 < classic.loc["q3", "p"]
    assert classic.loc["q2", "RMSE beyond"] < classic.loc["gradients", "RMSE beyond"]


def test_the_hospitals_stylized_model_helps(tmp_path):
    classic = quick(shen_hospital, tmp_path)["classic"]
    assert classic["stylized", "Z"] > 3
    assert classic["stylized", "RMSE"] < classic["none", "RMSE"]


def test_kriging_corrects_the_fluid_model_and_gains_from_it(dock_folder):
    rmse = quick(shen_dock, dock_folder).xs("RMSE", level="measure")
    assert rmse["classic", "fluid"] < rmse["classic", "none"]
    assert max(rmse["classic", "fluid"], rmse["default", "fluid"]) < rmse["no kriging", "fluid"] / 2


def test_the_default_search_leads_early(dock_folder):
    values = quick(shen_search, dock_folder).xs((15, "true value"), level=["runs", "measure"])
    assert values["kriging"] < min(values["gps"], values["segps"])


@pytest.mark.parametrize(
    ("case", "models", "plans", "columns"),
    [
        ("hospital", hospital_models, hospital.EVALUATION_PLANS, ["q"]),
        ("dock", dock_models, dock.PLANS, ["q_stationary", "q_fluid"]),
    ],
)
def test_the_stylized_models_are_the_published_ones(shared_data, case, models, plans, columns):
    table = pd.read_csv(shared_data / case / "truth.csv")[::40]
    np.testing.assert_allclose(models(table.iloc[:, : plans.shape[1]]), table[columns], rtol=2e-3)


def test_errors_by_hand():
    assert scoring.errors([2, 3], np.array([1, 10])) == pytest.approx({"RMSE": 5, "MAPE": 85})


def test_a_papers_row_lines_up_with_our_range():
    raw = pd.DataFrame({"method": ["b", "b", "a"], "Z": [1, 5, np.nan], "AIC": [2, 4, 9]})
    table = scoring.beside_one_data_set(
        raw.assign(trend="q"), ["method", "trend"], ["Z", "AIC"], {("b", "q"): (None, 7)}
    )
    expected = [[np.nan, 3, 2, 2, 1, 5], [7, 3, 1, 2, 2, 4], [np.nan, 9, np.nan, 1, 9, 9]]
    np.testing.assert_allclose(table[["paper", "ours", "se", "n", "least", "greatest"]], expected)
