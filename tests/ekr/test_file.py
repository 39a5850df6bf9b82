"""Saving and loading. The format 1 fixture must predict as it does here in every later release: never remake it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import mfgp
from mfgp._persist.archive import read_archive, write_archive
from tests.ekr.naive import problem

FIXTURE = Path(__file__).parents[1] / "io" / "fixtures" / "format-1-ekr.mfgp"


def test_a_format_1_file_predicts_as_it_did_when_saved(device):
    model, record = mfgp.load(FIXTURE, device=device), json.loads(FIXTURE.with_suffix(".json").read_text())
    points = pd.DataFrame(record["points"])
    posterior = model.posterior(points, trend=points, include_noise=True)
    for name in ("mean", "std", "weights"):
        assert_allclose(getattr(posterior, name), record[name], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"degree": 0, "theta1": [0.1, None], "scaling": ["multiplicative", "additive"], "fallback": True}]
)
def test_round_trip(options, tmp_path):
    X, y, models = problem(12)
    model, path = mfgp.ExtendedKernelRegression(**options).fit(X, y, trend=models), tmp_path / "m.mfgp"
    parameters = model.get_params()
    model.set_params(degree=5).save(path)
    loaded = mfgp.load(path, trend=models)
    assert_array_equal(loaded.predict(X / 2, return_std=True), model.predict(X / 2, return_std=True))
    assert (loaded.summary(), loaded.get_params()) == (model.summary(), parameters)
    clone(loaded).fit(X, y, trend=models).save(tmp_path / "again.mfgp")
    assert (tmp_path / "again.mfgp").read_bytes() == path.read_bytes()
    with pytest.raises(mfgp.InputError, match="the same function again"):
        mfgp.load(path).predict(X)
    with pytest.raises(mfgp.InputError, match="kernel does not apply"):
        mfgp.load(path, kernel="gaussian")


@pytest.mark.parametrize(
    ("part", "changes"),
    [
        (None, {"theta1": np.ones(1)}),
        (None, {"theta2": -1.0}),
        (None, {"design": None}),
        ("options", {"scaling": "ratio"}),
        ("design", {"y": np.ones(1)}),
        ("design", {"terms": np.array([[5, 1]])}),
        ("schema", {"inputs": 3}),
    ],
)
def test_parts_that_disagree_fail_on_opening(part, changes, tmp_path):
    with read_archive(FIXTURE) as (_, content):
        (content[part] if part else content).update(changes)
    write_archive(tmp_path / "m.mfgp", "ekr", content)
    with pytest.raises(mfgp.ModelFileError, match="damaged"):
        mfgp.load(tmp_path / "m.mfgp")


def test_a_kind_that_is_not_a_model(tmp_path):
    write_archive(tmp_path / "m.mfgp", "notes", {})
    with pytest.raises(mfgp.ModelFileError, match="holds 'notes', which is not a kind of model"):
        mfgp.load(tmp_path / "m.mfgp")
