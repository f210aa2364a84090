"""The device that CUDA tests run on: a GPU if there is one, else the simulated one if it builds."""

import contextlib
import math
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from unittest import mock

import pytest

from gpumorph import caches
from gpumorph.check import clocks
from tests.support.process import ROOT, search_path

SIMULATOR = ROOT / "tests" / "cudasim"
# "gpu", "simulated" or "none"; found out once, and passed to workers
_VARIABLE = "GPUMORPH_TEST_DEVICE"


def lack():
    """Return what the simulated device needs and does not have here, or None."""
    if sys.platform != "linux":
        return "Linux"
    installed = {found.name for found in metadata.distributions()}
    missing = {"nvidia-cuda-nvrtc", "nvidia-cuda-nvdisasm"} - installed
    return " and ".join(sorted(missing) + ["g++"] * (not shutil.which("g++"))) or None


def _sees_a_gpu():
    tool = shutil.which("nvidia-smi")
    return (
        bool(tool)
        and "GPU 0" in subprocess.run([tool, "-L"], capture_output=True, text=True).stdout
    )


def find():
    """Name the device. Asks in a process of its own, so as to import neither CuPy."""
    ask = "import gpumorph as gm, sys; print(s := gm.backends()['cuda']); sys.exit(not s)"
    folders = search_path().split(os.pathsep)
    others = [folder for folder in folders if Path(folder).resolve() != SIMULATOR.resolve()]
    plain = os.environ | {"PYTHONPATH": os.pathsep.join(others)}
    found = subprocess.run(
        [sys.executable, "-c", ask], cwd=ROOT, env=plain, capture_output=True, text=True
    )
    if not found.returncode:
        return "gpu"
    if _sees_a_gpu():
        raise pytest.UsageError(
            f"nvidia-smi sees a GPU that cannot be used: {found.stdout}{found.stderr}"
            f"To test without it, set {_VARIABLE}=simulated."
        )
    return "none" if lack() else "simulated"


def select():
    """Make ``import cupy`` give the right one."""
    if _VARIABLE not in os.environ:
        os.environ[_VARIABLE] = find()
    if not is_real():
        sys.path.insert(0, str(SIMULATOR))
    if os.environ[_VARIABLE] == "none":
        import cupy

        cupy._compiler.kernel = lambda *_: pytest.skip(
            f"CUDA needs a GPU, or {lack()} to simulate one"
        )


def is_simulated():
    return os.environ[_VARIABLE] == "simulated"


def is_real():
    return os.environ[_VARIABLE] == "gpu"


def environment():
    """Return the variables with which another process finds the same device."""
    return {"PYTHONPATH": search_path() if is_real() else search_path(SIMULATOR)}


def last():
    """Return the last device, which is not the current one if there are several."""
    import cupy

    return cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1)


def trace():
    """Count on the simulated device. On a GPU this gives None."""
    import cupy

    return contextlib.nullcontext() if is_real() else cupy.simulator.trace()


@contextlib.contextmanager
def without_history():
    """Let gpumorph know nothing of earlier calls or of the device's size, inside or afterwards."""
    from gpumorph.backend.cuda import memory

    def forget():
        for cache in (*caches._ledger.caches, memory.total_bytes):
            cache.cache_clear()

    forget()
    try:
        yield
    finally:
        forget()


@contextlib.contextmanager
def always_quicker():
    """Make ``backend="auto"`` expect the GPU to finish first, whatever the image's size."""
    with (
        without_history(),
        mock.patch("gpumorph.backend.cpu.Cpu.expected_seconds", return_value=math.inf),
        mock.patch("gpumorph.planning.small.bound", return_value=None),
    ):
        yield


@contextlib.contextmanager
def memory_limit(size):
    """Give the simulated device so many bytes."""
    import cupy

    with without_history(), cupy.simulator.memory_limit(size):
        yield


def dawdle():
    """Keep a GPU's current stream busy for a while, so that a missing wait gives wrong values.

    The simulated device needs no delay to tell.
    """
    if is_real():
        clocks.keep_busy(0.05)
