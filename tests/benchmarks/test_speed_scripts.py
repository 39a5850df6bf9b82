"""The speed benchmarks compare like with like. Nothing here depends on how fast the machine is."""

import time

import numpy as np
import pytest
import torch

from experiments.benchmarks import (
    bulk,
    compiled,
    contest,
    harness,
    inference,
    large_fit,
    peers,
    prediction,
    runner,
    small_fits,
    startup,
    stock,
    vecchia,
)

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
SPREAD = contest.synthetic_task({}, {}).truth.std()  # the error of predicting a constant


def needs(name):
    return pytest.mark.skipif(not peers.PEERS[name].installed(), reason=f"{name} is not installed")


@pytest.fixture(autouse=True)
def _one_process(monkeypatch):
    # Importing torch for each contender would take longer than the work itself.
    monkeypatch.setattr(harness, "in_own_process", lambda function, *arguments: function(*arguments))


@pytest.fixture
def _no_peers(monkeypatch):
    monkeypatch.setattr(peers.Peer, "installed", lambda _: False)


def test_a_fit_is_stopped_at_the_time_limit_and_the_warm_up_is_not():
    def fit(data, device):
        time.sleep(data["seconds"])
        return lambda points: (np.zeros(len(points)),) * 2

    assert contest.run(fit, contest.synthetic_task({"seconds": 60}, {"seconds": 0.05}), "cpu", 0.01) is None


@pytest.mark.usefixtures("_no_peers")
def test_single_fits_name_the_absent_peers(capsys):
    named, defaults = small_fits.main(["--quick", "--parts", "single"])
    assert 0 < defaults["RMSE"] < 2
    assert "times faster than SMT" not in named
    assert "SMT is not installed" in capsys.readouterr().out


@needs("botorch")
def test_batched_fits_match_single_ones_and_a_scaled_loop_says_so():
    (row,) = small_fits.main(["--quick", "--parts", "many", "--loop", "2"])
    assert row["shortfall in log evidence"] < 0.01
    assert row["BoTorch timed on"] == "2, scaled to 3"


@needs("botorch")
def test_both_large_fits_learn_the_response():
    ours, theirs = large_fit.main(["--quick"])
    assert max(ours["test RMSE"], theirs["test RMSE"]) < SPREAD / 2
    assert theirs["times mfgp's time"] == theirs["fit (s)"] / ours["fit (s)"]


def test_stock_prediction_is_exact_in_any_chunks():
    data, x = harness.two_level_data(50), np.random.default_rng(2).random((20, 6))
    model = stock.stock_model(data, "cpu").eval()
    with torch.no_grad(), stock.exact():
        whole = stock.stock_model(data, "cpu").eval()(torch.as_tensor(np.column_stack([x, np.ones(20)])))
        torch.testing.assert_close(prediction.stock_predict(model, x, 7, True), [whole.mean, whole.variance])
        torch.testing.assert_close(prediction.stock_predict(model, x, 7, False), [whole.mean])


def test_prediction_says_when_it_scales():
    rows = prediction.main(["--quick", "--stock-points", "100"])
    assert [row["GPyTorch timed on"] for row in rows] == ["100, scaled to 400"] * 2
    assert rows[0]["times faster"] == pytest.approx(rows[0]["GPyTorch (s)"] / rows[0]["mfgp (s)"])


def test_vecchia_is_close_to_exact():
    exact, approximate = vecchia.main(["--quick", "--parts", "exact"])
    assert exact["RMSE"] < SPREAD / 2
    assert approximate["RMSE ratio"] < 1.5


@needs("botorch")
def test_the_variational_peer_learns_the_response():
    def fit(data, device):
        return vecchia.fit_variational(data, device, inducing=40, epochs=100, time_limit=np.inf)

    assert contest.run(fit, vecchia.one_level_task(500), "cpu").rmse[0] < 0.75 * SPREAD


@needs("smt")
def test_the_sparse_peer_learns_the_response():
    def fit(data, device):
        return vecchia.fit_sparse(data, device, inducing=30)

    assert contest.run(fit, vecchia.one_level_task(500), "cpu").rmse[0] < 0.75 * SPREAD


def test_startup_compares_help_with_torch():
    (row,) = startup.main(["--quick"])
    assert row["share of import torch"] == row["mfgp --help (s)"] / row["import torch (s)"]


@pytest.mark.usefixtures("_no_peers")
def test_the_compiled_libraries_are_optional():
    *small, large = compiled.main(["--quick"])
    assert [row["times faster"] for row in small] == ["not installed"] * 2
    assert large["RMSE"] < SPREAD / 2


def test_bulk_work_is_sized_as_it_says():
    assert [row["rows"] for row in bulk.main(["--quick"])] == [2000, 6, 60]


def test_inference_is_scored_against_the_held_out_parameters(tmp_path):
    x = np.random.default_rng(0).random((90, 11))
    np.savetxt(tmp_path / "runs.csv", np.c_[x, x + 0.2 * x[:, ::-1]], delimiter=",")
    (row,) = inference.main([str(tmp_path / "runs.csv"), "--quick", "--methods", "FieldKriging"])
    assert row["RMSE"] < 12**-0.5 / 2  # half that of the prior


def test_the_runner_is_timed_in_each_way():
    (row,) = runner.main(["--quick"])
    assert list(row) == ["rows", "no history (ms a run)", "CSV (ms a run)", "CSV, 2 threads (ms a run)"]
