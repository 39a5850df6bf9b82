import pytest

import mfgp


@pytest.fixture
def quick():
    """Options for the default method with one plain model, whose fits are cheap."""
    return {"model": mfgp.Kriging(kernel="matern52", transform="none", uncertainty="plugin", n_starts=1)}
