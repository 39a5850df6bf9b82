"""The benchmarks run, and report what they claim to. Nothing here depends on how fast the machine is."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from experiments.benchmarks import (
    accuracy,
    cases,
    families,
    few_runs,
    fields,
    fusion,
    hard,
    likelihood,
    many,
    memory,
    peers,
    refinement,
    robustness,
    scoreboard,
)

pytestmark = pytest.mark.usefixtures("short_chains")
REPLICATED = {"X": np.array([[2.0], [2.0], [4.0], [6.0], [6.0]]), "y": np.array([1.0, 3.0, 5.0, 4.0, 8.0])}


def test_accuracy_scores_mfgp_and_says_what_it_left_out(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(peers.PEERS, "smt", peers.Peer(("not_a_package",), peers.fit_smt))
    choices = ["--cases", "mm1", "dock", "--methods", "mfgp", "smt", "hetgpy"]
    results = accuracy.main(["--quick", "--data", str(tmp_path), *choices])
    score = results["mm1"]["mfgp"]
    assert 0 < score.rmse < next(cases.mm1()).truth.std() / 2
    assert 0.5 < score.coverage <= 1
    assert results["dock"]["mfgp"] == "skipped: dock/train.csv is absent"
    assert f"| mm1 | 1 | {score} | not installed | does not apply |" in capsys.readouterr().out


def test_the_benchmarks_of_hard_responses_and_of_many_models_run():
    assert all(row["error"] >= 0 for row in hard.main(["--quick"]))
    assert all(row["seconds"] > 0 for row in many.main(["--quick"]))


def test_a_peer_is_stopped_at_the_time_limit(monkeypatch):
    monkeypatch.setitem(peers.PEERS, "smt", peers.Peer((), peers.fit_smt))
    task = cases.Task(REPLICATED, REPLICATED["X"], REPLICATED["y"])
    assert accuracy.evaluate("smt", [task], "cpu", time_limit=0) == "over 0 s"


def test_peers_get_means_and_their_variances():
    sites = peers.collapse(REPLICATED)
    np.testing.assert_allclose(sites.x[:, 0], [0, 0.5, 1])
    np.testing.assert_allclose(sites.y, [2, 5, 6])
    np.testing.assert_allclose(sites.noise_var, [1, 5, 4])
    assert sites.run_var == 5
    assert peers.collapse({name: values[1:4] for name, values in REPLICATED.items()}).noise_var is None


@pytest.mark.parametrize(("case", "count"), [("hospital-q", 1), ("dock-q", 10), ("he_benzene", 5), ("ato", 1)])
def test_published_cases_load(shared_data, case, count):
    tasks = accuracy.load(case, shared_data, None)
    assert len(tasks) == count
    assert tasks[0].points.shape == (len(tasks[0].truth), tasks[0].data["X"].shape[1])


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_robustness_finds_that_a_helpful_level_helps():
    with ThreadPoolExecutor(1) as executor:
        (function, overall, worst), draws = robustness.main(["--quick"], executor)
    assert function["helpful: ratio"] < min(1, function["misleading: ratio"])
    assert overall["helpful: ratio"] == pytest.approx(worst["helpful: ratio"])
    assert 50 < draws["coverage (%)"] <= 100


def test_likelihood_compares_with_gpytorch_and_the_floor():
    (row,) = likelihood.main(["--quick"])
    assert row["times faster than GPyTorch"] == row["GPyTorch (s)"] / row["mfgp (s)"]
    assert row["times the floor"] == row["mfgp (s)"] / min(row["torch floor (s)"], row["SciPy floor (s)"])


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_memory_counts_at_least_the_covariance_matrix(monkeypatch):
    # Two more imports of torch would take longer than the work itself.
    monkeypatch.setattr(memory.harness, "in_own_process", lambda function, *arguments: function(*arguments))
    predictions, fit = memory.main(["--quick"])
    assert np.isfinite(predictions["MB"])
    assert fit["n-by-n matrices"] > 1


def test_the_families_are_scored_against_the_truth():
    (row,) = families.main(["--quick", "--seeds", "24"])
    assert row["problems"] == 1
    assert 0 < float(row["mfgp"].split()[0]) < 1


def test_fusion_sets_the_default_beside_the_linear_model():
    (row,) = fusion.main(["--quick"])
    assert row["auto"].rmse < 0.5 * row["linear"].rmse


def test_the_scoreboard_finds_no_change_against_its_own_scores(tmp_path):
    arguments = ["--quick", "--suites", "fusion", "robustness"]
    figures = scoreboard.main([*arguments, "--output", str(tmp_path / "before.csv")])
    ratios = scoreboard.main([*arguments, "--against", str(tmp_path / "before.csv")])
    assert [line["suite"] for line in figures] == ["fusion", "robustness", "overall"]
    assert figures[0]["error"] < 0.5
    assert [line["error"] for line in ratios] == pytest.approx([1, 1, 1])


def test_few_runs_compares_each_cheap_level_with_none():
    tables = few_runs.main(["--quick", "--parts", "unordered", "time"])
    assert 0.3 < tables["unordered"][0]["worst"] < 3
    assert tables["time"][0].keys() == {"seconds for both levels", "for the cheap one alone"}


def test_refinement_and_fields_score_against_the_truth():
    assert refinement.main(["--quick"])[0]["error at 0"] < 1
    assert fields.main(["--quick"])[0]["RMSE over spread"] < 1


@pytest.mark.parametrize("name", ["libkriging", "gpboost"])
def test_a_compiled_peer_finds_the_noise_in_the_units_of_y(name):
    if not peers.PEERS[name].installed():
        pytest.skip(f"{name} is not installed")
    x = np.linspace(0, 1, 200)[:, None]
    y = np.random.default_rng(0).normal(50 + 30 * np.sin(5 * x[:, 0]), 3)
    mean, std = peers.PEERS[name].fit({"X": x, "y": y}, "cpu")(np.array([[0.5]]), None, True)
    assert (mean[0], std[0]) == pytest.approx((50 + 30 * np.sin(2.5), 3), rel=0.15)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_the_published_curves_are_predicted_closely(shared_data, monkeypatch):
    monkeypatch.setattr(fields, "METHODS", {"FieldKriging": fields.METHODS["FieldKriging"]})
    (row,) = fields.on_curves(shared_data, "matter_power", "cpu")
    assert row["RMSE over spread"] < 0.04
    assert row["coverage (%)"] > 85
