"""The commands that decide under uncertainty."""

import io
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import mfgp

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")  # the responses are exact planes


def frame(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    X = mfgp.design.latin_hypercube(30, {"staff": (2, 12), "demand": (0, 10)}, integer=["staff"])
    y = pd.DataFrame({"cost": 10 * X["staff"], "wait": 6 + X["demand"] - X["staff"]})
    path = tmp_path_factory.mktemp("clinic") / "clinic.mfgp"
    mfgp.Kriging(kernel="gaussian", transform="none", log_inputs=None).fit(X, y, noise_var=1e-4).save(path)
    return path


def test_best_with_conditions(cli, clinic):
    command = f"best {clinic} --minimize cost --subject-to 'wait <= 5' --chance 0.9"
    assert frame(cli(f"{command} --given demand=6.5"))["staff"].tolist() == [8]
    assert frame(cli(f"{command} --given demand=normal:4.5,1"))["staff"].tolist() == [6]
    assert frame(cli(f"{command} --each demand=2.5,8.5"))["staff"].tolist() == [4, 10]
    assert "uniform:2.5,8.5" in cli(f"{command} --given demand=2.5,8.5").refusal()


def test_compare_and_joint_events(cli, clinic):
    gaps = frame(cli(f"compare {clinic} --first staff=5 --second staff=7 --given demand=uniform:2,8"))
    assert gaps["difference"].tolist() == pytest.approx([-20, 2], abs=0.02)
    inputs = "--input staff=6,7,8 --input demand=normal:5,1"
    (chance,) = frame(cli(f"propagate {clinic} {inputs} --above wait=7 --above cost=65 --samples 4096"))["value"]
    assert chance == pytest.approx(stats.norm.sf([3, 4]).sum() / 3, rel=0.08)
    plan = cli(f"suggest {clinic} --budget 4 {inputs} --above wait=7")
    assert frame(plan)["demand"].between(6, 9).all()


def test_reliability_calls_a_program(cli):
    Path("sim.py").write_text("import sys; print(4 - float(sys.argv[1]))")
    command = f"reliability --command '{sys.executable} -S sim.py {{x}}' --input x=normal:0,1 --below 0 --budget 12"
    found = frame(cli(f"{command} --runs-output runs.csv"))
    assert found["lower"][0] < stats.norm.sf(4) < found["upper"][0] < 4e-5
    assert len(pd.read_csv("runs.csv")) == found["runs"][0]


def test_several_models_predict_into_one_table(cli, clinic):
    points = pd.DataFrame({"staff": [4, 9], "demand": [3.5, 6]})
    points.to_csv("points.csv", index=False)
    Path("copy.mfgp").write_bytes(clinic.read_bytes())
    table, expected = (
        frame(cli(f"predict {clinic} copy.mfgp points.csv")),
        mfgp.predict_many([clinic, "copy.mfgp"], points),
    )
    assert table[["clinic_wait_mean", "copy_wait_mean"]].to_numpy() == pytest.approx(expected[..., 1].T)
    mfgp.Kriging.classic(n_starts=1).fit([1, 2, 3], [1, 2, 4], noise_var=0.1).save("other.mfgp")
    assert "other.mfgp has other inputs" in cli("predict copy.mfgp other.mfgp points.csv").refusal()
    with pytest.raises(mfgp.InputError, match="same number of outputs"):
        mfgp.predict_many([clinic, "other.mfgp"], points)
