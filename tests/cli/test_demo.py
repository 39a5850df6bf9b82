import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mfgp.queueing import _mm1


def test_the_demo_reports_its_true_error_and_replaces_only_its_own_files(cli):
    first = cli("demo")
    assert first.status == 0
    runs, table = pd.read_csv("mfgp-demo/runs.csv"), pd.read_csv("mfgp-demo/predictions.csv")
    assert runs.groupby("customers")["service_rate"].agg(["nunique", "size"]).T.to_dict("list") == {
        5_000: [25, 250],
        275_000: [4, 16],
    }
    x = table["service_rate"]
    error = np.sqrt(np.mean((table["mean"] - 1 / (x * (x - 1))) ** 2))
    assert float(re.search(r"RMSE.*: (\S+)", first.out)[1]) == pytest.approx(error, abs=1e-4)
    assert error < 0.15
    page = Path("mfgp-demo/report.html").read_text("utf-8")
    assert page.count("<img") == 4
    assert "Yes, within the range of the runs." in page
    assert not re.search(r"typical error (of|from) \d", page.replace("a typical error of about", ""))
    rate = pd.read_csv("mfgp-demo/choice.csv")["service_rate"][0]
    assert 1.9 < 1 / (rate * (rate - 1)) <= 2

    assert cli("demo") == first
    assert Path("mfgp-demo/report.html").read_text("utf-8") == page
    Path("mfgp-demo/points.csv").write_text("mine")
    assert "points.csv is not the demo's own" in cli("demo").refusal()
    assert Path("mfgp-demo/points.csv").read_text() == "mine"


def test_a_folder_with_someone_s_runs_is_left_alone(cli):
    Path("runs.csv").write_text("mine")
    assert "runs.csv is not the demo's own" in cli("demo .").refusal()
    assert "Cannot make the folder" in cli("demo runs.csv").refusal()
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"runs.csv": "mine"}


def test_waits_follow_lindley_s_recursion():
    generator = np.random.default_rng(1)
    services, gaps = generator.exponential(1 / 1.2, 199), generator.exponential(1.0, 199)
    expected = [0.0]
    for service, gap in zip(services, gaps, strict=True):
        expected.append(max(0.0, expected[-1] + service - gap))
    np.testing.assert_allclose(_mm1.waits(1.2, 200, 1, np.random.default_rng(1))[0], expected, atol=1e-12)


def test_long_runs_are_at_short_runs_sites_and_near_the_exact_wait():
    data = _mm1.thesis_runs(seed=1)
    x, long = data["X"][:, 0], data["level"] == 1
    assert set(x[long]) == {1.1, 1.4, 1.7, 2.0} < set(x[~long])
    assert np.mean(data["y"][long] / _mm1.exact_wait(x[long])) == pytest.approx(1, abs=0.03)
