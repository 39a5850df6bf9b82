"""The model file holds everything needed to predict, and a bad one gets a clear error."""

import errno
import io
import json
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
import torch

import mfgp
from tests.support.checks import assert_matches_dense
from tests.support.problems import SIZES, draw, one_column, points, replicate, two_columns
from tests.support.processes import run_python
from tests.support.user_kernels import CauchyKernel

KINDS = {
    "default": ({}, draw(SIZES[2], noise="top learned")),
    "classic": (mfgp.Kriging.classic().get_params(), draw((40,), kernel="gaussian")),
    "three levels with trends": ({"kernel": "matern32"}, draw(SIZES[3], trend={0: two_columns, 1: one_column})),
    "replications": ({}, replicate(draw(SIZES[1]), [5] * 24)[0]),
    "correlated noise": ({"kernel": "exponential"}, draw(SIZES[2], noise="correlated")),
    "kernels by level": ({"kernel": ["additive", "gaussian"]}, draw(SIZES[2])),
    "log": ({"transform": "log"}, draw(SIZES[1], noise="learned", trend={0: one_column})),
    "Box-Cox": ({"transform": -0.5}, draw(SIZES[1])),
    "partly fixed": ({"kernel": "matern52", "fixed": {"lengthscale": np.array([np.nan, 0.2])}}, draw(SIZES[1])),
    "levelwise": ({"estimation": "levelwise"}, draw(SIZES[2], nested=True)),
}


@pytest.fixture(scope="module")
def good_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "m.mfgp"
    draw(SIZES[2]).fit().save(path)
    return path.read_bytes()


@pytest.fixture
def path(good_bytes, tmp_path):
    """A good file, free to be damaged."""
    (tmp_path / "m.mfgp").write_bytes(good_bytes)
    return tmp_path / "m.mfgp"


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in contents.items():
            archive.writestr(name, data)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def assert_identical(loaded, model, X, trend=None):
    for level in model.levels_:
        for include_noise in (False, True):
            actual, expected = (m.posterior(X, level, trend, include_noise) for m in (loaded, model))
            np.testing.assert_array_equal([actual.mean, actual.variance], [expected.mean, expected.variance])
    for name in ("levels_", "hyperparameters_", "rho_", "beta_", "log_likelihood_", "aic_", "bic_", "trend_names_"):
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name), err_msg=name)


def assert_refused(path, match=None):
    with pytest.raises(mfgp.ModelFileError, match=match) as caught:
        mfgp.load(path)
    assert path.name in str(caught.value)


@pytest.mark.parametrize("kind", KINDS)
def test_round_trip_of_each_kind_of_model(kind, device, tmp_path):
    options, problem = KINDS[kind]
    model = mfgp.Kriging(**options | {"device": device, "n_starts": 2}).fit(**problem.data)
    model.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(str(tmp_path / "m.mfgp"), device=device)
    assert_identical(loaded, model, points(), problem.trend_at(points()))
    assert loaded.summary() == model.summary()
    np.testing.assert_equal(loaded.get_params(), model.get_params())


def test_names_and_labels_survive(tmp_path):
    problem = draw(SIZES[2], trend={1: one_column})
    X, trend = pd.DataFrame(problem.X, columns=["λ", "a/b"]), {"long": pd.DataFrame({"q": one_column(problem.X)[:, 0]})}
    data = problem.data | {"X": X, "level": np.array(["short", "long"])[problem.level], "trend": trend}
    model = problem.model().fit(**data, levels=["short", "long"])
    model.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(tmp_path / "m.mfgp")
    assert list(loaded.feature_names_in_) == ["λ", "a/b"]
    assert_identical(loaded, model, X[["a/b", "λ"]], trend)


def test_a_loaded_model_takes_more_runs(path):
    runs, means = replicate(draw(SIZES[2]), [10] * 36)
    runs.rows(slice(300)).fit().save(path)
    mfgp.load(path).update(**runs.rows(slice(300, None)).data).save(path)
    assert_matches_dense(mfgp.load(path), means)


def test_a_users_kernel_is_handed_back_and_regains_its_fitted_parameters(path):
    model = mfgp.Kriging(kernel=CauchyKernel()).fit(**draw(SIZES[2]).data)
    model.save(path)
    assert_identical(mfgp.load(path, kernel=CauchyKernel()), model, points())
    for wrong in (None, CauchyKernel(ard_num_dims=2)):
        with pytest.raises(mfgp.InputError, match="kernel"):
            mfgp.load(path, kernel=wrong)


def test_a_trend_function_is_handed_back(path):
    problem = draw(SIZES[2], trend={0: two_columns})
    model = problem.model().fit(**problem.data | {"trend": two_columns})
    model.save(path)
    assert_identical(mfgp.load(path, trend=two_columns), model, points())
    with pytest.raises(mfgp.InputError, match="trend"):
        mfgp.load(path).predict(points())


def test_a_new_process_with_no_data_predicts_the_same(path):
    model = mfgp.Kriging().fit(**draw(SIZES[2], noise="top learned").data)
    model.save(path)
    code = (
        "import json, sys, mfgp\n"
        "mean, std = mfgp.load(sys.argv[1]).predict(json.loads(sys.argv[2]), return_std=True)\n"
        "print(json.dumps([mean.tolist(), std.tolist()]))"
    )
    np.testing.assert_array_equal(run_python(code, path, points().tolist()), model.predict(points(), return_std=True))


def test_the_file_is_strict_json_and_plain_arrays(path):
    draw(SIZES[2], noise="top learned").fit(fixed={"lengthscale": [np.nan, 0.2]}).save(path)
    contents = members(path)
    header = json.loads(contents.pop("model.json"), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    assert (header["format"], header["version"]) == ("mfgp", 8)
    assert contents
    for name, data in contents.items():
        assert name.endswith(".npy")
        assert np.load(io.BytesIO(data), allow_pickle=False).dtype.kind in "biuf"


class Tripwire:
    """Makes a folder if it is ever unpickled."""

    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def test_a_pickle_inside_the_file_is_refused_and_never_run(path):
    pickled = npy(np.array([Tripwire(path.parent / "unpickled")]))
    write(path, {name: pickled if name.endswith(".npy") else data for name, data in members(path).items()})
    assert_refused(path)
    assert not (path.parent / "unpickled").exists()


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(share, path):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    assert_refused(path)


@pytest.mark.parametrize(
    "overwrite",
    [
        lambda path: path.write_text("x,y\n1,2\n"),
        lambda path: torch.save({"weight": torch.ones(2)}, path),
        lambda path: write(path, {"a.npy": npy(np.ones(2))}),
        lambda path: write(path, {"model.json": '{"format": "other", "version": 1}'}),
        lambda path: write(path, {"model.json": '{"format": "mfgp", "version": 1}'}),
        lambda path: write(path, {"model.json": "[1, 2]"}),
        lambda path: write(path, members(path) | {"model.json": b"\xff{"}),
        lambda path: path.unlink(),
        lambda path: (path.unlink(), path.mkdir()),
    ],
    ids=["CSV", "torch", "npz", "other format", "header alone", "JSON list", "not JSON", "missing", "folder"],
)
def test_a_foreign_file_is_refused(overwrite, path):
    overwrite(path)
    assert_refused(path)


@pytest.mark.parametrize(("version", "match"), [(9, "newer|[Uu]pgrade"), ("one", None), (None, None), (0, None)])
def test_a_newer_or_senseless_version_is_refused(version, match, path):
    contents = members(path)
    write(path, contents | {"model.json": json.dumps(json.loads(contents["model.json"]) | {"version": version})})
    assert_refused(path, match)


def assert_refused_or_unchanged(path, expected):
    """Damage to a part that prediction never reads may pass, but must not change the answer."""
    try:
        loaded = mfgp.load(path)
    except mfgp.ModelFileError:
        return True
    np.testing.assert_array_equal(loaded.predict(points(), return_std=True), expected)
    return False


def test_a_flipped_byte_never_changes_the_predictions(path):
    good, expected = path.read_bytes(), mfgp.load(path).predict(points(), return_std=True)
    refusals = []
    for position in np.linspace(0, len(good) - 1, 150).astype(int):
        path.write_bytes(good[:position] + bytes([good[position] ^ 0x55]) + good[position + 1 :])
        refusals.append(assert_refused_or_unchanged(path, expected))
    assert np.mean(refusals) > 0.5


@pytest.mark.parametrize("damage", ["missing", "shortened", "not an array"])
def test_a_damaged_array_never_changes_the_predictions(damage, path):
    good, expected = members(path), mfgp.load(path).predict(points(), return_std=True)
    refusals = []
    for name in sorted(good.keys() - {"model.json"}):
        shortened = npy(np.atleast_1d(np.load(io.BytesIO(good[name])))[:-1])
        replacement = {"missing": {}, "shortened": {name: shortened}, "not an array": {name: b"junk"}}[damage]
        write(path, {other: data for other, data in good.items() if other != name} | replacement)
        refusals.append(assert_refused_or_unchanged(path, expected))
    assert any(refusals)


def test_a_missing_header_entry_never_changes_the_predictions(path):
    good, expected = members(path), mfgp.load(path).predict(points(), return_std=True)
    header, refusals = json.loads(good["model.json"]), []
    for key in header:
        write(path, good | {"model.json": json.dumps({k: value for k, value in header.items() if k != key})})
        refusals.append(assert_refused_or_unchanged(path, expected))
    assert any(refusals)


def test_a_save_that_fills_the_disk_harms_no_existing_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, model = path.read_bytes(), draw(SIZES[1]).fit()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(mfgp.InputError, match="space"):
        model.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_into_a_missing_folder_names_the_path(tmp_path):
    with pytest.raises(mfgp.InputError, match="nowhere"):
        draw(SIZES[1]).fit().save(tmp_path / "nowhere" / "m.mfgp")
    assert not list(tmp_path.iterdir())
