import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(autouse=True)
def _default_settings(monkeypatch):
    monkeypatch.delenv("GPUMORPH_BACKEND", raising=False)
    monkeypatch.delenv("GPUMORPH_THREADS", raising=False)


@pytest.fixture(params=["reference", "cpu"], scope="session")
def backend(request):
    return request.param
