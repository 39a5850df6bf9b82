"""A search or a calibration leaves the process as it is, so that other threads keep their warnings and seeds."""

import sys
import warnings

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

import mfgp
from mfgp._estimators.many import fit_quietly, updated_quietly
from mfgp.calibration._surfaces import fit_surfaces

X = np.linspace(0, 1, 8)
DOUBTFUL = {"X": X, "y": np.sin(5 * X), "noise_var": 0.01, "trend": np.ones(8)}
MODEL = {"kernel": "matern52", "transform": "none", "n_starts": 1}


@pytest.fixture
def untouched(monkeypatch):
    callers, enter = [], warnings.catch_warnings.__enter__

    def spy(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    def state():
        return np.random.get_bit_generator().state["state"]["key"].tolist(), torch.get_rng_state().tolist(), np.geterr()

    before = state()
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    yield
    assert [name for name in callers if name.startswith("mfgp")] == []
    assert state() == before


def test_a_search_sets_no_filter_and_calls_nothing_that_may_warn(untouched, monkeypatch):
    for name in ("fit", "update", "posterior"):
        monkeypatch.delattr(mfgp.Kriging, name)
    mfgp.search.minimize(
        lambda x: (x[0] - 0.3) ** 2, bounds=[(0, 1)], budget=10, options={"model": mfgp.Kriging(**MODEL)}
    )


def test_surfaces_keep_their_notes_without_a_warning_or_a_filter(untouched):
    (surface,) = fit_surfaces(mfgp.Kriging(**MODEL), [DOUBTFUL])
    assert "It was left out" in surface.summary()


def test_quiet_fits_and_updates_equal_the_public_ones():
    data = {"X": X, "y": np.sin(5 * X) + 0.1 * (-1) ** np.arange(8)}
    quiet, public = fit_quietly(mfgp.Kriging(**MODEL), **data), mfgp.Kriging(**MODEL).fit(**data)
    updated = updated_quietly(quiet, [0.5], [1.0])
    assert_array_equal(quiet.predict(X), public.predict(X))
    assert_array_equal(updated.predict(X), public.update([0.5], [1.0]).predict(X))
