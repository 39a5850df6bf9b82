"""Both kinds of calibration result open as they were saved."""

import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mfgp
from tests.support.cooling import TIMES, emulator, measure


def reopened(result, folder):
    result.save(folder / "result.mfgp")
    again = mfgp.load(folder / "result.mfgp")
    assert (type(again), again.summary()) == (type(result), result.summary())
    assert_array_equal(again.samples, result.samples)
    return again


@pytest.mark.parametrize("discrepancy", [True, False])
def test_an_inference(discrepancy, tmp_path):
    fit = mfgp.calibration.infer(emulator(), measure(), {"time": TIMES}, 0.25, None, discrepancy, n_samples=600)
    again = reopened(fit, tmp_path)
    assert_allclose(again.posterior(TIMES).interval(), fit.posterior(TIMES).interval(), rtol=1e-6)
    assert_allclose(again.model.predict([[1, 50, 0.3]]), emulator().predict([[1, 50, 0.3]]))

    with zipfile.ZipFile(tmp_path / "result.mfgp") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.dumps(json.loads(members["model.json"]) | {"known": [0, 1]})
    with zipfile.ZipFile(tmp_path / "result.mfgp", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(mfgp.ModelFileError, match="does not fit its model"):
        mfgp.load(tmp_path / "result.mfgp")


@pytest.mark.parametrize(
    ("method", "prior"),
    [("metamodel", None), ("paper", stats.beta(2, b=3, scale=0.8)), ("paper", np.linspace(0.1, 0.7, 2000))],
    ids=["default", "beta", "draws"],
)
def test_a_calibration_forecasts_and_updates_as_before(method, prior, real, request, tmp_path):
    result = request.getfixturevalue(method).calibrate(real, prior=prior)
    again = reopened(result, tmp_path)
    assert_allclose(again.forecast(3).samples, result.forecast(3).samples, atol=1e-6)
    assert_allclose(again.metamodel.predict(0.3).alpha, result.metamodel.predict(0.3).alpha)
    assert_allclose(again.update([1.0, 2.0]).mean, result.update([1.0, 2.0]).mean, rtol=1e-3)


def test_a_prior_that_is_code_is_not_quietly_replaced(paper, real, tmp_path):
    again = reopened(reopened(paper.calibrate(real, prior=lambda theta: -theta[:, 0]), tmp_path), tmp_path)
    with pytest.raises(mfgp.InputError, match="prior of this calibration was code"):
        again.update(1.0)
