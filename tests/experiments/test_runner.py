import os
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mfgp
from experiments import runner

# Each unit leaves a file in calls/. Another file makes the fourth fail, be interrupted, or hang.
SCRIPT = """
import time
from pathlib import Path

from experiments import runner

SPREAD = 1.0


def noise(rng):
    return rng.normal(0, SPREAD)


def draw(unit, centre, macros, shift):
    if (centre, macros.start) == (10, 0):
        if Path("interrupt").exists():
            raise KeyboardInterrupt
        if Path("fail").exists():
            raise ZeroDivisionError
        while Path("hang").exists():
            time.sleep(0.05)
    Path("calls", f"{centre}-{macros.start}").touch()
    for macro in macros:
        yield {"macro": macro, "value": centre + shift + noise(unit.rng)}


@runner.study("toy", arguments=lambda parser: parser.add_argument("--shift", type=float, default=0))
def main(study):
    raw = study.map(draw, runner.grid(centre=[0, 10], macros=runner.blocks(5, 2)), shift=study.options.shift)
    study.csv(raw)
    return study.table(runner.compare(raw, "value", "centre", {10: 9.5}))


if __name__ == "__main__":
    main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("calls").mkdir()


def load(script=SCRIPT):
    Path("toy.py").write_text(script)
    return runpy.run_path("toy.py")["main"]


def calls():
    """How many units ran since this was last asked."""
    return len([path.unlink() for path in Path("calls").iterdir()])


def raw(out="results/toy"):
    return Path(out, "raw.csv").read_text()


def within(body, *argv):
    return runner.study("body")(body)(argv)


def test_a_study_writes_its_results_and_returns_its_table(capsys):
    table = load()([])
    rows = pd.read_csv("results/toy/raw.csv")
    assert list(rows) == ["centre", "macro", "value"]
    assert rows.macro.tolist() == [0, 1, 2, 3, 4] * 2
    assert (rows.value - rows.centre).round(9).nunique() == 10
    values = rows.value[5:]
    assert table.loc[10].tolist() == pytest.approx([9.5, np.mean(values), np.std(values, ddof=1) / 5**0.5, 5])
    printed = capsys.readouterr()
    assert printed.out.strip() == Path("results/toy/table.md").read_text().strip()
    assert "6/6" in printed.err


def test_an_interrupted_study_resumes_with_the_same_results():
    main = load()
    expected = main(["--out", "whole"])
    calls()
    Path("interrupt").touch()
    with pytest.raises(SystemExit, match="130"):
        main([])
    assert calls() == 3
    Path("interrupt").unlink()
    assert_frame_equal(main([]), expected, check_exact=True)
    assert (calls(), raw()) == (3, raw("whole"))


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
def test_workers_stop_at_ctrl_c_and_their_units_equal_serial_ones():
    main = load()
    main(["--out", "serial"])
    Path("hang").touch()
    command = [sys.executable, "toy.py", "--workers", "2"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, start_new_session=True) as process:
        signal.signal(signal.SIGINT, handler)
        deadline = time.monotonic() + 120
        while len(list(Path().glob("results/toy/units/*.json"))) < 5 and time.monotonic() < deadline:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    Path("hang").unlink()
    calls()
    main([])
    assert (calls(), raw()) == (1, raw("serial"))


def test_a_failure_names_its_unit_and_an_executor_gives_the_serial_results():
    main = load()
    main(["--out", "serial"])
    Path("fail").touch()
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError, match=r"draw\(centre=10, macros=range"):
        main([], executor=pool)
    Path("fail").unlink()
    calls()
    with ThreadPoolExecutor(3) as pool:
        main([], executor=pool)
    assert calls() <= 3
    assert raw() == raw("serial")


def test_a_dask_cluster_gives_the_serial_results():
    distributed = pytest.importorskip("distributed")
    main = load()
    main(["--out", "serial"])
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        main(["--scheduler", cluster.scheduler_address])
    assert raw() == raw("serial")


@pytest.mark.parametrize(
    ("flags", "old", "new", "rerun"),
    [
        ([], "SPREAD = 1.0", "\n# A comment.\nSPREAD = 1.0", 0),
        ([], "9.5", "9.6", 0),
        ([], "[0, 10]", "[20, 10, 0]", 3),
        ([], "SPREAD = 1.0", "SPREAD = 2.0", 6),
        ([], "normal(0,", "normal(1,", 6),
        (["--seed", "1"], "", "", 6),
        (["--shift", "1"], "", "", 6),
        (["--quick"], "", "", 6),
        (["--fresh"], "", "", 6),
    ],
)
def test_saved_units_are_used_only_with_the_same_settings_and_code(flags, old, new, rerun):
    load()(["--out", "used"])
    calls()
    main = load(SCRIPT.replace(old, new))
    main(["--out", "used", *flags])
    assert calls() == rerun
    main(["--out", "clean", *flags])
    assert raw("used") == raw("clean")


def test_the_seed_changes_the_results_and_quick_has_its_own_folder():
    load()([])
    load()(["--quick", "--seed", "1"])
    assert raw() != raw("results/toy-quick")


def test_a_damaged_unit_is_run_again():
    load()([])
    expected, _ = raw(), calls()
    next(Path("results/toy/units").iterdir()).write_text('{"unit": "dr')
    load()([])
    assert (calls(), raw()) == (1, expected)


def test_shared_arrays_and_models_are_settings_and_cells_keep_arrays():
    def scaled(unit, x, model):
        Path("calls", "one").touch()
        return {"curve": 2 * x[-2:], "missing": np.nan, "count": np.int64(3)}

    for last, kernel, ran in [(1, "auto", 1), (1, "auto", 0), (2, "auto", 1), (2, "gaussian", 1)]:
        shared = {"x": np.r_[np.zeros(5000), last], "model": mfgp.Kriging(kernel=kernel)}
        row = within(lambda study, shared=shared: study.map(scaled, **shared)).iloc[0]
        assert (calls(), row["curve"], np.isnan(row["missing"]), row["count"]) == (ran, [0, 2 * last], True, 3)


def test_tables_keep_text_as_text_and_refuse_a_misspelt_group():
    rows = pd.DataFrame({"method": ["a|<b>"] * 3, "rmse": [1, 2, np.nan], "cover": [0.5, 0.5, 0.5]})
    table = runner.compare(rows, ["rmse", "cover"], "method", {("a|<b>", "rmse"): 0.48})
    assert runner.markdown(table).splitlines()[2:] == [
        r"| a\|\<b> | rmse | 0.48 | 1.5 | 0.5 | 2 |",
        r"| a\|\<b> | cover |  | 0.5 | 0 | 3 |",
    ]
    with pytest.raises(mfgp.InputError, match="not among the groups"):
        runner.compare(rows, "rmse", "method", {"typo": 1})


def test_a_figure_is_drawn_without_a_display():
    image = pytest.importorskip("matplotlib.image")

    def body(study):
        with study.figure("red") as axes:
            axes.set_facecolor("red")

    within(body)
    assert image.imread("results/body/red.png")[200, 300].tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--workers", "0"], "at least 1"),
        (["--workers", "2", "--scheduler", "x"], "not allowed"),
        (["--scheduler", " "], "is empty"),
        (["--device", "abacus"], "not a device"),
        (["--out", "toy.py"], "Choose another --out"),
    ],
)
def test_a_bad_flag_exits_2_before_any_work(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        load()(flags)
    assert message in capsys.readouterr().err
    assert not calls()


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ([{"x": 1}, {"x": np.int64(1)}], "given twice"),
        ([{"x": np.zeros(3)}], "keyword of map"),
        ([3], "runner.grid"),
        ([{"x": 1}], "Rename that column"),
        ([{"x": 0}], "must give a dict"),
    ],
)
def test_a_bad_case_or_result_is_named(cases, message, capsys):
    def successor(unit, x):
        return {"x": x + 1} if x else None

    with pytest.raises(SystemExit, match="2"):
        within(lambda study: study.map(successor, cases))
    assert message in capsys.readouterr().err
