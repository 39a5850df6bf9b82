import numpy as np
import pytest

from experiments import lin_assembly, lin_test_function
from experiments.simulators import assembly
from experiments.stylized import assembly_models


def quick(study, out, figures):
    result = study.main(["--quick", "--device", "cpu", "--out", out])
    assert all((out / name).stat().st_size for name in ("raw.csv", "table.md", *(f"figure{n}.png" for n in figures)))
    return result


def test_the_test_function(tmp_path):
    tables = quick(lin_test_function, tmp_path, [*range(2, 10), 11])
    worked, effects = tables["worked"], tables["effects"]["ours"]
    np.testing.assert_allclose(worked["ours, at its thetas"][:6], worked["paper"][:6], rtol=0.04)
    assert effects["scaling", "additive"] < effects["scaling", "multiplicative"]
    assert effects["models"].idxmin() == "both"
    assert tables["tests"].loc["scaling", ["best", "worst"]].tolist() == ["additive", "multiplicative"]
    rmse = tables["sizes"]["ours"].xs((20, "EKR", "RMSE"), level=["sites", "method", "measure"])
    assert rmse["both"] < rmse["wrong, constant"] < rmse["wrong"]


def test_the_ctmc_helps_on_the_assembly_system(tmp_path):
    table = quick(lin_assembly, tmp_path, [13, 14, 16])["ours"][30].unstack()
    assert table.loc[["EKR", "EKR, CTMC", "kriging", "default"], "RMSE"].max() < table.loc["KR", "RMSE"]
    assert table.loc["EKR", "CTMC weight"] > 0.5


@pytest.mark.parametrize(("model", "scv"), [("CTMC", 1), ("bottleneck", 0)])
def test_each_assembly_model_is_exact_where_its_assumption_holds(model, scv):
    points = [[0.06, 0.11, scv, scv], [0.14, 0.12, scv, scv]]
    np.testing.assert_allclose(assembly.simulate(points, seed=0)[:, 0], assembly_models(points)[model], rtol=0.015)
