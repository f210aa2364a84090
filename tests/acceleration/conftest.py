import pytest

from gpumorph.acceleration import calls


@pytest.fixture
def _at_any_size(monkeypatch):
    """Have `accelerate` take the smallest images too, on which it would gain nothing."""
    monkeypatch.setattr(calls.Takeover, "_would_not_pay", lambda *_: None)
