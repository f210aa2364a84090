import pytest

from gpumorph.acceleration import gate


@pytest.fixture
def _at_any_size(monkeypatch):
    """Have `accelerate` take the smallest images too, on which it would gain nothing."""
    monkeypatch.setattr(gate.Gate, "_would_not_pay", lambda *_: None)
