"""On a real Dask cluster of two processes, on loopback."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp
from mfgp._models import prediction

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

POINTS = np.linspace(0, 1, 1001)
MODEL = mfgp.Kriging(kernel="matern52", transform="none")


def dataset(size):
    x = np.linspace(0, 1, size)
    return {"X": x, "y": np.sin(6 * x) + np.random.default_rng(size).normal(0, 0.1, size), "noise_var": 0.01}


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    local["scheduler_kwargs"]["dashboard_address"] = "127.0.0.1:0"  # its health checks would take a fixed port
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(prediction, "_BLOCK_ROWS", (90, 90))


def assert_matches_serial(executor):
    datasets = [dataset(size) | {"trend": lambda x: x**2} for size in range(12, 18)]
    models = mfgp.fit_many(MODEL, datasets, executor=executor)
    for model, serial in zip(models, mfgp.fit_many(MODEL, datasets), strict=True):
        assert_allclose(model.predict(POINTS), serial.predict(POINTS), atol=1e-4)
    spread = models[0].predict(POINTS, return_std=True, executor=executor)
    assert_allclose(spread, models[0].predict(POINTS, return_std=True), atol=1e-10)


def test_fits_and_predictions_match_serial_ones(client):
    assert_matches_serial(client.get_executor())
    with pytest.raises(mfgp.InputError, match="get_executor"):
        mfgp.fit_many(MODEL, [], executor=client)


def test_predict_writes_the_same_table_and_nothing_after_a_bad_row(cli, client):
    data = dataset(15)
    MODEL.fit(**data | {"y": pd.DataFrame({"a": data["y"], "b": -data["y"]})}).save("m.mfgp")
    text, command = "x0\n" + "\n".join(map(str, POINTS)), "predict m.mfgp - --include-noise"
    remote = f"{command} --scheduler {client.scheduler.address}"
    table = cli(remote, text).table()
    assert list(table)[:6] == ["x0", "a_mean", "a_std", "a_lower", "a_upper", "b_mean"]
    assert_allclose(table[["a_mean", "b_mean"]], MODEL.predict(POINTS), atol=1e-10)
    assert_allclose(table, cli(command, text).table(), atol=1e-10)
    assert "line 1003" in cli(remote, text + "\noops").refusal().replace(",", "")


def test_every_recorded_run_of_a_search_was_made_though_dask_merges_equal_calls(client):
    def simulate(x):
        return x[0] + np.random.default_rng().normal()

    runs = mfgp.minimize(
        simulate, candidates=[0, 1], budget=30, method="gps", executor=client.get_executor(), workers=8
    )
    assert len(set(runs.history.y)) == 30


def test_runs_in_flight_are_kept_when_one_raises(client, tmp_path):
    def simulate(x):
        try:
            (tmp_path / "first").touch(exist_ok=False)
        except FileExistsError:
            distributed.Event("begun").set()
            assert distributed.Event("stopping").wait(60)
            return 1.0
        assert distributed.Event("begun").wait(60)
        raise KeyError

    class Watched(Executor):
        """Lets the second run end only once the first has failed."""

        def submit(self, *arguments):
            future = client.get_executor().submit(*arguments)
            future.add_done_callback(lambda _: failed.set())
            return future

    failed, stopping = threading.Event(), distributed.Event("stopping", client)
    release = threading.Thread(target=lambda: failed.wait(60) and stopping.set())
    release.start()
    with pytest.raises(KeyError) as caught:
        mfgp.minimize(simulate, bounds=(0, 1), budget=30, method="gps", executor=Watched(), workers=2)
    release.join()
    assert set(caught.value.finished_runs.y) == {1}


def test_run_and_search_use_the_cluster(cli, client, simulator):
    remote = f"--scheduler {client.scheduler.address}"
    Path("plan.csv").write_text("mode,staff\nspt,4\ncrash,4\nspt,4\n")
    assert cli(f"run plan.csv {simulator.flag('{mode} {staff}')} -o runs.csv {remote}").status == 0
    assert (pd.read_csv("runs.csv")["wait"].fillna(0).tolist(), len(simulator.calls())) == ([9, 0, 9], 3)
    found = cli(f"search {simulator.flag('spt {staff}')} --bounds staff=3:9 --maximize wait --budget 6 {remote}")
    assert found.table()["staff"][0] == pytest.approx(3, abs=0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can follow a child into a new session")
def test_a_run_on_the_cluster_ends_when_the_command_is_killed(cli, client, simulator):
    Path("plan.csv").write_text("staff\n4\n")
    command = f"run plan.csv {simulator.flag('hang {staff}')} -o runs.csv --scheduler {client.scheduler.address}"
    with subprocess.Popen([sys.executable, "-m", "mfgp", *shlex.split(command)]) as process:
        try:
            simulator.wait_for_hanging(2)
        finally:
            process.kill()
    simulator.wait_for_hanging(0)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize("block", [4, 12], ids=["fitting", "predicting"])
def test_a_worker_killed_part_way_changes_nothing(client, tmp_path, block):
    marker, inner, parent = tmp_path / "killed", client.get_executor(pure=False), os.getpid()

    def die_once(call):
        if not marker.exists() and os.getpid() != parent:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return call()

    class KillsOnOneBlock(Executor):
        count = 0

        def submit(self, call):
            self.count += 1
            return inner.submit(partial(die_once, call) if self.count == block else call)

    assert_matches_serial(KillsOnOneBlock())
    assert marker.exists()


def test_a_missing_cluster_or_extra_is_a_clear_error(cli, monkeypatch):
    MODEL.fit(**dataset(12)).save("m.mfgp")
    assert "expected an address" in cli("predict m.mfgp - --scheduler ''").refusal()
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        command = f"predict m.mfgp - --scheduler tcp://127.0.0.1:{held.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in cli(command, "x0\n1\n").refusal()
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install '.[dask]'" in cli(command, "x0\n1\n").refusal()


def test_the_solver_flag_reaches_the_model_and_its_remedies_are_flags(cli, runs):
    command, text = "fit - --y y --x a,b --kernel gaussian -o m.mfgp --solver", runs.to_csv(index=False)
    assert cli(f"{command} exact", text).status == 0
    assert mfgp.load("m.mfgp").solver == "exact"
    refusal = cli(f"{command} vecchia --optimizer lbfgs", text).refusal()
    assert "--optimizer lbfgs. Leave that out, or use --solver exact." in refusal
