import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
X = np.linspace(0, 1, 9)


@pytest.fixture(scope="module")
def two_columns():
    y = pd.DataFrame({"wait": np.sin(5 * X), "cost": X**2})
    return mfgp.Kriging.classic(n_starts=1).fit(X, y, noise_var=1e-3)


def test_json_is_what_python_gives_and_writes_no_page(cli, two_columns):
    two_columns.save("m.mfgp")
    printed = json.loads(cli("report m.mfgp --json --y cost").out, parse_constant=pytest.fail)
    assert printed == mfgp.report(mfgp.load("m.mfgp"), response=1)
    assert [one["findings"] is None for one in printed["responses"]] == [True, False]
    assert [path.name for path in Path().iterdir()] == ["m.mfgp"]


def test_each_response_has_its_answers_and_its_part_of_the_page(cli, two_columns):
    two_columns.save("m.mfgp")
    result = cli("report m.mfgp")
    assert (result.status, result.err) == (0, "Wrote report.html. Open it in a browser.\n")
    assert result.out.count("How accurate is it?") == 2
    page = Path("report.html").read_text("utf-8")
    assert "<h2>wait</h2>" in page
    assert "<h2>cost</h2>" in page
    assert "standard deviation of 0.0316" in page


def test_a_kernel_regression_whose_trend_function_is_gone_can_go_to_standard_output(cli):
    x = np.repeat(X, 2)
    y = np.sin(5 * x) + np.random.default_rng(0).normal(0, 0.02 + 0.1 * x)
    mfgp.ExtendedKernelRegression(theta1=0.05).fit(x, y, trend=lambda x: np.sin(4 * x)).save("m.mfgp")
    page = cli("report m.mfgp -o -").out
    assert page.startswith("<!DOCTYPE html>")
    assert page.endswith("</html>\n")
    assert (page.count("<img"), page.count("only at its sites")) == (3, 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("m.mfgp -o m.mfgp", "also an input"),
        ("m.mfgp -o nowhere/r.html", "Cannot write"),
        ("m.mfgp -o - --json", "both write to standard output"),
        ("m.mfgp --y wiat", "Did you mean 'wait'?"),
        ("missing.mfgp", "missing.mfgp"),
        ("-", "must be a file"),
    ],
)
def test_refusals(cli, two_columns, command, message):
    two_columns.save("m.mfgp")
    assert message in cli(f"report {command}").refusal()
    assert [path.name for path in Path().iterdir()] == ["m.mfgp"]
