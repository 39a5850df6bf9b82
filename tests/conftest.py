from pathlib import Path

import pytest
import torch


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
