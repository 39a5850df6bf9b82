"""No finished run is lost. GPS stands for every method here, since it needs no fits."""

import itertools
import json
import shutil
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mfgp
from mfgp.search import Search
from tests.support.processes import run_python

PROBLEM = {"bounds": [(0, 1), (0, 5)], "budget": 24, "method": "gps", "options": {"replications": 2, "steps": 3}}
FIXTURES = Path(__file__).parent / "fixtures"


def simulate(x):
    return x.sum()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture(scope="module")
def unbroken():
    return mfgp.minimize(simulate, **PROBLEM).history


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("saved", [True, False], ids=["file", "memory"])
def test_a_stopped_search_resumes_and_repeats_no_run(failure, saved, path, unbroken):
    calls = itertools.count()

    def breaks(x):
        if next(calls) == 9:
            raise failure
        return simulate(x)

    with pytest.raises(failure, match="9 finished runs") as caught:
        mfgp.minimize(breaks, **PROBLEM, history=path if saved else None)
    history = mfgp.minimize(breaks, **PROBLEM, history=path if saved else caught.value.finished_runs).history
    assert (next(calls), len(history)) == (25, 24)
    same = slice(None if saved else 9)
    np.testing.assert_array_equal(history.y[same], unbroken.y[same])


def test_a_last_write_torn_at_any_byte_loses_nothing_else(path):
    search = Search(**PROBLEM, history=path)
    first, second = search.ask(2)
    search.tell(first, 1.5)
    before = path.read_bytes()
    search.tell(second, 2.25)
    line = path.read_bytes()[len(before) :]
    for torn in [*(line[:size] for size in range(len(line))), b"\0" * 200, line[:9] + b"\0" * 9 + line[18:]]:
        path.write_bytes(before + torn)
        search = Search(**PROBLEM, history=path)
        whole = torn == line[:-1]
        assert search.history.y.tolist() == [1.5, 2.25][: 1 + whole]
        assert [run.id for run in search.pending] == [1] * (not whole)
        search.tell(second, 2.25)
        search.ask()
        assert path.read_bytes().startswith(before + line + b'{"event": "ask"')


@pytest.mark.parametrize("workers", [1, 4])
def test_an_executor_makes_the_same_runs(workers, path, unbroken):
    with ThreadPoolExecutor(workers) as executor:
        history = mfgp.minimize(simulate, **PROBLEM, history=path, executor=executor).history
    np.testing.assert_array_equal(history.x[history.id.argsort()], unbroken.x)


@pytest.mark.parametrize("interrupt", [False, True])
def test_runs_in_flight_are_kept_when_the_search_stops(interrupt, path):
    begun, stopping, calls = threading.Barrier(4, timeout=60), threading.Event(), itertools.count()

    def slow(x):
        first = next(calls) == 0
        begun.wait()
        if first and not interrupt:
            raise RuntimeError
        assert stopping.wait(60)
        return simulate(x)

    class Executor(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if interrupt and self.submitted == 4:
                begun.wait()
                raise KeyboardInterrupt
            future = super().submit(*arguments)
            cancel = future.cancel
            future.cancel = lambda: stopping.set() or cancel()  # runs finish only once the search is stopping
            return future

    with Executor(4) as executor, pytest.raises(KeyboardInterrupt if interrupt else RuntimeError, match="3 finished"):
        mfgp.minimize(slow, **PROBLEM, history=path, executor=executor)
    search = Search(**PROBLEM, history=path)
    assert (len(search.history), len(search.pending)) == (3, 1)
    with ThreadPoolExecutor(2) as executor:
        assert sorted(search.run(simulate, executor=executor).history.id) == list(range(24))


def test_another_process_can_tell_and_ask_and_then_die(path, unbroken):
    search = Search(**PROBLEM, history=path)
    jobs = [(run.id, simulate(run.x)) for run in search.ask(6)]
    code = """
import json, os, sys
from mfgp.search import Search
search = Search(**json.loads(sys.argv[1]), history=sys.argv[2])
for run, y in json.loads(sys.argv[3]):
    search.tell(run, y)
print([run.id for run in search.ask(2)], flush=True)
os._exit(0)
"""
    assert run_python(code, json.dumps(PROBLEM), path, json.dumps(jobs)) == [run.id for run in search.pending] == [6, 7]
    np.testing.assert_array_equal(search.run(simulate).history.y, unbroken.y)


def test_searches_that_share_a_file_share_out_its_runs(path):
    def work(_):
        search, made = Search(**PROBLEM, history=path), []
        while not search.done:
            for run in search.ask():
                search.tell(run, simulate(run.x))
                made.append(run.id)
        return made

    with ThreadPoolExecutor(3) as executor:
        assert sorted(itertools.chain(*executor.map(work, range(3)))) == list(range(24))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"bounds": [(0, 1), (0, 6)]}, "bounds"),
        ({"bounds": {"a": (0, 1), "b": (0, 5)}, "trend": lambda X: X["a"]}, "inputs"),
        ({"integer": [1]}, "integer"),
        ({"constraint": lambda X: X[:, 1] < 4}, "constraint"),
        ({"trend": lambda X: X[:, 0] * 1.01}, "trend"),
        ({"trend": None}, "trend"),
        ({"method": "segps"}, "method"),
        ({"cost": [1, 2]}, "cost"),
        ({"name": "other"}, "name"),
        ({"random_state": 1}, "random_state"),
    ],
)
def test_the_history_of_another_problem_is_refused_and_left_alone(change, named, path):
    problem = {"bounds": [(0, 1), (0, 5)], "trend": lambda X: X[:, 0], "budget": 30, "history": path}
    Search(**problem)
    before = path.read_bytes()
    with pytest.raises(mfgp.InputError, match=f"different search: it has (another )?{named}"):
        Search(**problem | change)
    assert path.read_bytes() == before


def test_candidates_may_be_reordered_and_the_budget_raised(path):
    problem = {"method": "gps", "history": path, "random_state": None}
    first = mfgp.minimize(simulate, candidates=[1, 2, 3, 4], budget=17, **problem).history
    more = mfgp.minimize(simulate, candidates=[4, 3, 2, 1], budget=30, **problem).history
    assert (len(more), more.y[:17].tolist()) == (30, first.y.tolist())
    with pytest.raises(mfgp.InputError, match="candidates"):
        Search(candidates=[1, 2, 3, 5], budget=30, **problem)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"y": 1.5', b'"y": 1.6', "damaged at line 4"),
        (b'{"event": "plan"', b"", "damaged at line 2"),
        (b'"version": 3', b'"version": 4', "Upgrade mfgp"),
        (b'{"format"', b"x,y\n", "not the history"),
    ],
)
def test_a_damaged_newer_or_foreign_file_is_refused(old, new, message, path):
    search = Search(**PROBLEM, history=path)
    search.tell(search.ask()[0], 1.5)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(mfgp.InputError, match=message):
        Search(**PROBLEM, history=path)


def test_the_checksum_is_as_documented():
    for line in (FIXTURES / "bounds-1.jsonl").read_bytes().splitlines():
        assert json.loads(line)["crc"] == zlib.crc32(line[: line.rindex(b', "crc"')])


def test_a_format_1_history_on_bounds_resumes(path, quick):
    shutil.copy(FIXTURES / "bounds-1.jsonl", path)
    search = Search(
        bounds={"rate": (0, 1), "servers": (1, 9)},
        integer=["servers"],
        constraint=lambda X: X["rate"] * X["servers"] < 8,
        trend=lambda X: X["rate"] / X["servers"],
        cost={"short": 1, "long": 3},
        name="queue",
        budget=20,
        options=quick,
        history=path,
    )
    history = search.history
    assert (history.id.tolist(), history.y.tolist(), history.spent.tolist()) == ([0, 2], [0.75, 0.125], [3, 4])
    assert (history.x[0].tolist(), history.level.tolist()) == ([0.5, 2], ["long", "short"])
    assert [run.id for run in search.pending] == [3]
    assert len(search.run(lambda x, level: x[0] + 1 / x[1]).history) > 8


def test_a_format_1_history_on_candidates_resumes(path):
    shutil.copy(FIXTURES / "candidates-1.jsonl", path)
    search = Search(candidates=[[2, 0], [1, 5], [1, 3]], budget=15, method="gps", history=path)
    assert search.history.y.tolist() == [4.5]
    assert search.run(simulate).x.tolist() == [2, 0]


def test_a_format_2_history_resumes_with_its_outputs_seeds_and_failure(path, quick):
    shutil.copy(FIXTURES / "goal-2.jsonl", path)
    search = Search(
        bounds={"rate": (1e-3, 1), "rule": ["fifo", "spt"]},
        log=["rate"],
        objective=["cost", "served"],
        maximize=["served"],
        subject_to={"wait": (None, 5)},
        budget=8,
        options=quick,
        history=path,
    )
    told = [json.loads(line) for line in path.read_text().splitlines()]
    planned, history = told[1]["runs"], search.history
    assert history.error.tolist() == ["", "out of memory", ""]
    assert history.seed.tolist() == [run["seed"] for run in planned[:3]]
    assert history.x.tolist() == [[run["x"][0], ["fifo", "spt"][int(run["x"][1])]] for run in planned[:3]]
    np.testing.assert_array_equal(history.outputs["spare"], [7, np.nan, 9])
    assert [(run.id, run.seed) for run in search.pending] == [(3, planned[3]["seed"])]
    assert len(search.run(lambda x: {"cost": x["rate"], "served": x["rate"] ** 2, "wait": 1}).history) == 8
