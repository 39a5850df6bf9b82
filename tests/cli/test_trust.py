import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._cli.models.fit import LIKELIHOODS
from mfgp._models.spec.options import FAMILIES

X = np.linspace(0.01, 1, 40)
FIT = "fit runs.csv --y y -o m.mfgp --kernel matern52"


@pytest.fixture
def table(cli):
    frame = pd.DataFrame({"x": X, "y": 2 + np.sin(5 * X) + np.random.default_rng(0).normal(0, 0.05, 40)})
    frame.to_csv("runs.csv", index=False)
    return frame


def test_the_flag_offers_every_family():
    assert set(LIKELIHOODS) == {"auto", "gaussian", *FAMILIES}


def test_the_new_options_are_flags(cli, table):
    result = cli(f"{FIT} --likelihood gamma --limits 0:5 --log-inputs x")
    model = mfgp.load("m.mfgp")
    assert (model.likelihood_.name, model.limits_, model.log_inputs_) == ("gamma", (0, 5), ["x"])
    assert model.check().text in " ".join(result.out.split())
    assert "lengthscale" not in result.out
    assert "lengthscale" in cli(f"{FIT} --details").out


@pytest.mark.parametrize(("text", "limits"), [("0:", (0, None)), (":9", (None, 9)), ("none", (None, None))])
def test_open_limits(cli, table, text, limits):
    assert cli(f"{FIT} --limits {text}").status == 0
    assert mfgp.load("m.mfgp").limits_ == limits


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--limits 5:0", "--limits must be"), ("--log-inputs z", "--log-inputs"), ("--likelihood poisson", "line 2")],
)
def test_refusals_speak_of_flags_and_lines(cli, table, flags, words):
    assert words in cli(f"{FIT} {flags}").refusal()


def test_an_outlier_is_named_by_its_line(cli, table):
    table.assign(y=table.y.where(table.index != 17, -999)).to_csv("runs.csv", index=False)
    result = cli(FIT)
    assert "line 19 (-999)" in result.err
    assert "--likelihood gaussian" in result.err
    assert "line 19" in " ".join(result.out.split())
    assert "row 17" not in " ".join((result.out + result.err).split())


def test_predict_tells_of_points_outside_the_design(cli, table):
    cli(FIT)
    assert "outside" in cli("predict m.mfgp -", "x\n0.5\n4\n").err
    assert "outside" not in cli("predict m.mfgp -", "x\n0.5\n1\n").err
