import gc
from pathlib import Path

import pytest
import torch

from mfgp._models.integration import integrate


def pytest_collection_finish():
    """The libraries' objects live to the end, and looking through them at each collection took a tenth of the time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    """The name of each device this machine has."""
    return request.param


@pytest.fixture(scope="session")
def shared_data():
    """The folder of published data sets, which is kept beside the repository."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not path.is_dir():
        pytest.skip("../shared/data is not beside this checkout")
    return path


@pytest.fixture
def short_chains(monkeypatch):
    """Makes integrated models several times sooner, and rougher, for tests that are not about their accuracy."""

    class Hasty(integrate.Sampler):
        def _move(self, previous, likelihood, progress, most, goal):
            super()._move(previous, likelihood, progress, 1, goal)

    monkeypatch.setattr(integrate, "Sampler", Hasty)
