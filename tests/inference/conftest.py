import pytest

from mfgp._inference import compiled


@pytest.fixture(params=["torch", *range(compiled.native.engines if compiled.native else 0)])
def engine(request, monkeypatch):
    """Torch alone, and then each compiled engine that this processor can run."""
    if request.param == "torch":
        monkeypatch.setattr(compiled, "native", None)
    else:
        monkeypatch.setattr(compiled, "fastest_engine", lambda: request.param)
    return request.param
