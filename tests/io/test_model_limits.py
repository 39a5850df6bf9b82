import zipfile

import numpy as np
import pytest

import mfgp
from mfgp._persist import archive, mixtures


@pytest.fixture
def model():
    x = np.linspace(0, 1, 6)
    return mfgp.Kriging(fixed={"variance": 1.0, "lengthscale": 0.4}).fit(x, np.sin(5 * x), noise_var=0.01)


def repacked(model, path, method, padding=0):
    model.save(path)
    with zipfile.ZipFile(path) as saved:
        parts = {name: saved.read(name) for name in saved.namelist()} | {"padding": bytes(padding)}
    with zipfile.ZipFile(path, "w", method) as packed:
        for name, content in parts.items():
            packed.writestr(name, content)
    return path


def test_a_file_may_be_deflated_but_may_not_be_a_bomb(model, tmp_path):
    path = tmp_path / "m.mfgp"
    assert mfgp.load(repacked(model, path, zipfile.ZIP_DEFLATED)).n_sites_ == 6
    with pytest.raises(mfgp.ModelFileError, match="over 200 times its size"):
        mfgp.load(repacked(model, path, zipfile.ZIP_DEFLATED, 17 << 20))
    with pytest.raises(mfgp.ModelFileError, match="other than deflate"):
        mfgp.load(repacked(model, path, zipfile.ZIP_BZIP2))


@pytest.mark.parametrize("what", mixtures.LIMITS)
def test_contents_past_a_limit_are_refused(model, tmp_path, monkeypatch, what):
    model.save(tmp_path / "m.mfgp")
    monkeypatch.setitem(mixtures.LIMITS, what, 0)
    with pytest.raises(mfgp.ModelFileError, match=f"{what}, and may have 0"):
        mfgp.load(tmp_path / "m.mfgp")


def test_what_could_not_be_opened_is_not_saved(model, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_MOST_DOCUMENT_BYTES", 100)
    with pytest.raises(mfgp.InputError, match="more than a model file may"):
        model.save(tmp_path / "m.mfgp")
    assert not list(tmp_path.iterdir())
