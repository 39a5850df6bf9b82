"""Work fits into what is free on the card, or moves, or is refused clearly. `test_emulated_card.py` runs this."""

import numpy as np
import pytest
import torch
from emulated_device import emulated_cuda
from numpy.testing import assert_allclose

import mfgp
from mfgp._models.estimation import solving

MIB = 2**20
pytestmark = pytest.mark.filterwarnings("ignore::mfgp.ConvergenceWarning")  # every step is slow here
QUICK = {"kernel": "matern52", "transform": "none", "max_iter": 1}
POINTS = np.random.default_rng(1).random((300_000, 2))


def runs(sites, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((sites, 2))
    return {"X": x, "y": rng.normal(np.sin(5 * x).sum(1), 0.1), "noise_var": 0.01}


def test_batches_fit_into_a_small_card():
    with emulated_cuda(64 * MIB) as card:
        models = mfgp.fit_many(
            mfgp.Kriging(**QUICK, n_starts=20, device="cuda"), [runs(300, seed) for seed in range(6)]
        )
    assert [model.n_sites_ for model in models] == [300] * 6
    assert not card.refusals


def test_chunks_fit_into_what_other_programs_leave():
    with emulated_cuda(8192 * MIB, taken=8128 * MIB) as card:
        model = mfgp.Kriging(**QUICK, device="cuda").fit(**runs(100))
        found = model.posterior(POINTS).interval()[0][-50:]
    assert not card.refusals
    assert_allclose(found, mfgp.Kriging(**QUICK).fit(**runs(100)).posterior(POINTS[-50:]).interval()[0], atol=1e-6)


def test_the_estimate_of_memory_covers_the_peak():
    matrix = 8 * 700**2
    with emulated_cuda(int(1.01 * solving._EXACT_MATRICES["cuda"] * matrix)) as card:
        mfgp.Kriging(**QUICK, solver="exact", device="cuda").fit(**runs(700))
    assert not card.refusals


def test_what_is_too_large_moves_with_a_word_or_is_refused():
    with emulated_cuda(24 * MIB):
        with pytest.raises(mfgp.InputError, match=r"900 sites needs about 45 MB.* 25 MB free.*vecchia.*cpu"):
            mfgp.Kriging(**QUICK, solver="exact", device="cuda").fit(**runs(900))
        with pytest.warns(mfgp.FitWarning, match="so the CPU was used"):
            exact = mfgp.Kriging(**QUICK).fit(**runs(900))
        with pytest.warns(mfgp.ApproximationWarning):
            approximate = mfgp.Kriging(**QUICK, device="cuda").fit(**runs(900))
        assert_allclose(approximate.predict(POINTS[:50]), exact.predict(POINTS[:50]), atol=0.05)
        with pytest.raises(mfgp.InputError, match="fewer points"):
            approximate.posterior(POINTS[:900]).covariance()


def test_running_out_unforeseen_is_met_with_smaller_chunks(monkeypatch):
    with emulated_cuda(32 * MIB) as card:
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device=None: (8 * card.free_bytes, card.memory))
        model = mfgp.Kriging(**QUICK, n_starts=20, device="cuda").fit(**runs(200))
        assert np.isfinite(model.predict(POINTS[:30_000], return_std=True)).all()
        monkeypatch.undo()
    assert card.refusals >= 2


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_card_that_fills_up_after_the_fit(device):
    with emulated_cuda(64 * MIB) as card:
        model = mfgp.Kriging(**QUICK, device=device).fit(**runs(450))
        expected, card.taken = model.predict(POINTS[:9]), card.free_bytes
        if device == "cuda":
            with pytest.raises(mfgp.InputError, match=r"9 points from 450 sites does not fit.*device='cpu'"):
                model.predict(POINTS[:9])
            return
        with pytest.warns(mfgp.FitWarning, match="so the CPU was used"):
            assert_allclose(model.predict(POINTS[:9]), expected)
