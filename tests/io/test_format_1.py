"""Files saved in format 1 must open, and predict as they did, in every later release. Never remake them."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import mfgp

FIXTURES = Path(__file__).parent / "fixtures"
RECORDED = json.loads((FIXTURES / "format-1.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_a_format_1_file_predicts_as_it_did_when_saved(name, device):
    model, record = mfgp.load(FIXTURES / name, device=device), RECORDED[name]
    for expected in record["posteriors"]:
        posterior = model.posterior(record["X"], expected["level"], record["trend"], expected["include_noise"])
        assert_allclose(posterior.mean, expected["mean"], rtol=1e-6)
        assert_allclose(posterior.std, expected["std"], rtol=1e-5)
        assert_allclose(posterior.interval(0.95), expected["interval"], rtol=1e-5)


def test_a_format_1_file_keeps_its_rows_and_takes_more():
    model, record = mfgp.load(FIXTURES / "format-1-mixture.mfgp"), RECORDED["format-1-mixture.mfgp"]
    assert "86 rows at 28 sites" in model.summary()
    model.update(record["X"][:1], [5.0], noise_var=0.0, trend=record["trend"][:1])
    assert_allclose(model.predict(record["X"][:1], trend=record["trend"][:1]), 5.0, rtol=1e-2)
