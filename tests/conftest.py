import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import device, optional

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX would take most of a GPU.
os.environ["GPUMORPH_STRICT"] = "1"  # Otherwise the originals would hide a drop-in's failure.


def pytest_configure():
    device.select()


def pytest_report_header():
    return [_where_cuda_runs(), f"missing packages: {', '.join(optional.missing()) or 'none'}"]


def _where_cuda_runs():
    if device.is_simulated():
        return "CUDA tests run on: the simulated device (no GPU is usable)"
    if device.is_real():
        return "CUDA tests run on: a real GPU"
    return f"CUDA tests are skipped: there is no GPU, and simulating one needs {device.lack()}"


def pytest_runtest_setup(item):
    if item.get_closest_marker("simulated") and not device.is_simulated():
        pytest.skip("needs the simulated device; set GPUMORPH_TEST_DEVICE=simulated")


@pytest.fixture(autouse=True)
def _default_settings(monkeypatch):
    monkeypatch.delenv("GPUMORPH_BACKEND", raising=False)
    monkeypatch.delenv("GPUMORPH_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.fixture(params=["reference", "cpu", "cuda"], scope="session")
def backend(request):
    return request.param
