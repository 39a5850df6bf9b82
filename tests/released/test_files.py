"""A model or search history saved by a release opens, whole, in every later one."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

import mfgp
from tests.released import record as recorder
from tests.released.readings import (
    HERE,
    PASSED_AGAIN,
    RELEASES,
    answers,
    facts,
    files,
    history_version,
    predictions,
    recorded,
    runs,
    source,
    updated,
)

MODELS = files(".mfgp")
UPDATABLE = [pair for pair in MODELS if "more" in recorded(*pair)]
ROUNDING = 1e-6
OPTIMISER = 0.01  # of a standard deviation: a refit may stop elsewhere on a flat optimum
# Refits are slow, so each case is refitted once, from its oldest file.
REFITTED = list({pair[1]: pair for pair in UPDATABLE[::-1]}.values())
# A file is migrated as it opens, so each case is saved again only from its oldest and its newest file.
SAVED_AGAIN = {*{pair[1]: pair for pair in MODELS}.values(), *{pair[1]: pair for pair in MODELS[::-1]}.values()}
# Searches are slow too, so each is resumed once for each version of its file.
HISTORIES = list(
    {(name, history_version(release, name)): (release, name) for release, name in files(".jsonl")[::-1]}.values()
)


def assert_holds(found, expected, where=""):
    """All that was recorded is there. A later release may add keys."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for place, value in enumerate(expected):
            assert_holds(found[place], value, f"{where}/{place}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=ROUNDING, nan_ok=True), where
    else:
        assert found == expected, where


def assert_whole(model, record):
    assert_holds(predictions(model, record["query"]), record["predictions"])
    assert_holds(facts(model), record["facts"])
    assert_holds(source(model), record.get("source", {}))
    lines, expected = model.summary(details=True).splitlines(), record["summary"]
    # The verdict is not saved, but made afresh: by leaving out every site, and in the word "outlier".
    if "1 held-out site" in expected[0] or "wild run" in " ".join(expected[: [*expected, ""].index("")]):
        expected = expected[expected.index("") :]
    expected = [line for line in expected if line and not line.startswith("The figures below")]  # it numbers them now
    assert [line for line in lines if line in expected] == expected


def load(path, record, device="cpu"):
    return mfgp.load(path, device=device, **PASSED_AGAIN[record["again"]]())


def opened(release, name, device="cpu"):
    record = recorded(release, name)
    return load(HERE / release / f"{name}.mfgp", record, device), record


def saved_again(model, record, folder):
    model.save(folder / "again.mfgp")
    return load(folder / "again.mfgp", record)


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_a_saved_model_opens_whole_and_saved_again_it_takes_more_rows(release, name, device, tmp_path):
    model, record = opened(release, name, device)
    assert_whole(model, record)
    if (release, name) in SAVED_AGAIN:
        model = saved_again(model, record, tmp_path)
        assert_whole(model, record)
    if "more" in record:
        assert_holds(predictions(updated(model, record["more"]), record["query"]), record["updated"])


@pytest.mark.parametrize(("release", "name"), REFITTED)
def test_a_saved_model_refits_with_its_rows_and_options(release, name):
    model, record = opened(release, name)
    found = predictions(updated(model, record["more"], refit=True), record["query"])
    # A refit uses today's method, so it must give what the latest release gave for the same rows and options.
    for key, expected in recorded(RELEASES[-1], name)["refitted"].items():
        assert_allclose(found[key]["std"], expected["std"], rtol=OPTIMISER, err_msg=key)
        for part in ("mean", "interval"):
            gap = np.subtract(found[key][part], expected[part]) / expected["std"]
            assert_array_less(abs(gap), OPTIMISER, err_msg=f"{key}: {part}")


@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize(("release", "name"), HISTORIES)
def test_a_saved_search_resumes_with_its_runs_and_makes_the_pending_one(release, name, tmp_path):
    record, path = recorded(release, name), shutil.copy(HERE / release / f"{name}.jsonl", tmp_path)
    before, (pending,) = record["runs"]["history"], record["runs"]["pending"]
    search = mfgp.search.Search(**record["problem"], history=path)
    assert_holds(runs(search), record["runs"])

    calls = []
    search.run(lambda *run: calls.append(run) or np.cos(len(calls)))
    after, count = runs(mfgp.search.Search(**record["problem"], history=path)), len(before["id"])
    history = after["history"]
    assert_holds({key: values[:count] for key, values in history.items()}, before)
    assert (history["id"][count], history["x"][count]) == (pending["id"], pending["x"])
    assert len(set(history["id"])) == count + len(calls) > count + 1
    assert after["pending"] == []


@pytest.mark.parametrize(("release", "name"), files(".result"))
def test_a_saved_calibration_opens_whole(release, name, tmp_path):
    result = mfgp.load(HERE / release / f"{name}.result")
    result.save(tmp_path / "again")
    for one in (result, mfgp.load(tmp_path / "again")):
        assert_holds(answers(one), recorded(release, name))


def test_a_recorded_release_is_not_overwritten():
    with pytest.raises(SystemExit, match="never made again"):
        recorder.main(["f514b06"])
