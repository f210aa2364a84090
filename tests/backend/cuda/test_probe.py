"""Each missing piece gets its own message, with the cure."""

import os
import re
import subprocess
import sys

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.backend.cuda import probe
from tests.support import device, process


def raising(error, status=None):
    def fail(*_, **__):
        error.status = status
        raise error

    return fail


FAULTS = {
    r"compiles for sm_1000 and later.*cupy-cuda12x": lambda patch: patch.setattr(
        cupy.cuda.nvrtc, "getSupportedArchs", lambda: (1000,)
    ),
    r"no kernel can be compiled.*headers.*\[ctk\]": lambda patch: patch.setattr(
        cupy, "RawModule", raising(RuntimeError("Failed to find CUDA headers"))
    ),
    "CuPy is not installed.*pip install": lambda patch: patch.setitem(sys.modules, "cupy", None),
    "driver is missing.*install a current": lambda patch: patch.setattr(
        cupy.cuda.runtime, "getDeviceCount", raising(RuntimeError(), 35)
    ),
    "no CUDA device.*CUDA_VISIBLE_DEVICES": lambda patch: patch.setattr(
        cupy.cuda.runtime, "getDeviceCount", raising(RuntimeError(), 100)
    ),
    r"does not start \(mismatch\).*nvidia-smi": lambda patch: patch.setattr(
        cupy.cuda.runtime, "getDeviceCount", raising(RuntimeError("mismatch"), 803)
    ),
    r"NVRTC.*libnvrtc.*\[ctk\]": lambda patch: patch.setattr(
        cupy.cuda.nvrtc, "getVersion", raising(RuntimeError("libnvrtc not found"))
    ),
}


@pytest.fixture(autouse=True)
def _nothing_known(monkeypatch):
    monkeypatch.setattr(dispatch, "_known", {})
    monkeypatch.setattr(dispatch, "_passing", set())


@pytest.mark.parametrize("message", FAULTS)
def test_missing_piece(message, monkeypatch):
    FAULTS[message](monkeypatch)
    with pytest.raises(RuntimeError, match=message):
        gm.erode(np.zeros((3, 1, 1, 7)), backend="cuda")
    assert not gm.backends()["cuda"]
    with device.always_quicker():
        plan = gm.explain(gm.erode, np.zeros(3), backend="auto")
    assert plan.backend == "cpu"
    assert re.search(message, plan.why)


@pytest.mark.simulated
@pytest.mark.parametrize(
    ("architecture", "version", "is_usable"),
    [
        (900, (12, 4, 127), False),
        (900, (12, 6, 77), False),
        (900, (12, 6, 85), True),
        (900, (12, 8, 61), True),
        (900, (13, 0, 48), True),
        (890, (12, 4, 127), True),
    ],
)
def test_a_compiler_that_miscompiles_for_the_gpu_is_refused(
    architecture, version, is_usable, monkeypatch
):
    source = probe.SOURCE.replace("__CUDA_ARCH__", str(architecture))
    for part, number in zip(("MAJOR", "MINOR", "BUILD"), version, strict=True):
        source = source.replace(f"__CUDACC_VER_{part}__", str(number))
    monkeypatch.setattr(probe, "SOURCE", source)
    status = gm.backends()["cuda"]
    assert status.usable == is_usable
    assert is_usable or "nvidia-cuda-nvrtc-cu12>=12.6.85" in status


@pytest.mark.parametrize("error", [MemoryError("out of memory"), RuntimeError("out of memory")])
def test_a_gpu_that_was_full_is_tried_again(error, monkeypatch):
    image = np.zeros((2, 1, 1, 9 + isinstance(error, MemoryError)))
    with device.always_quicker():
        with monkeypatch.context() as patch:
            patch.setattr(cupy, "RawModule", raising(error, 2))
            assert "full or busy" in gm.backends()["cuda"]
            gm.erode(image, backend="auto")
        assert gm.explain(gm.erode, image, backend="auto").backend == "cuda"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_turns_to_the_cpu():
    gm.backends()  # Skips if there is no device at all.
    printed = process.script(
        """
        import os
        import gpumorph as gm
        from gpumorph.backend.cuda import program
        from tests.support import device
        row = np.array([3, 1, 2, 5])
        preference = device.always_quicker()
        preference.__enter__()
        gm.erode(row, backend="auto")
        if not os.fork():
            del program.Program.run
            print(gm.erode(row, backend="auto"), gm.backends()["cuda"], flush=True)
            os._exit(0)
        os.wait()
        """,
        **device.environment(),
    )
    assert re.fullmatch(r"\[1 1 1 2\] .*forked.*spawn.*\n", printed)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.parametrize(
    ("driver", "capability", "extra"), [(13, 8.9, 13), (13, 7.0, 12), (12, 8.9, 12)]
)
def test_make_installs_a_cupy_that_compiles_for_the_gpu(
    driver, capability, extra, tmp_path, monkeypatch
):
    tool = tmp_path / "nvidia-smi"
    tool.write_text(
        f'#!/bin/sh\ncase "$1" in --query*) echo {capability};; -L) echo "GPU 0: a mock";; '
        f'*) echo "CUDA Version: {driver}.0";; esac\n'
    )
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    dry_run = ["make", "-n", "test", f"VENV={tmp_path}/venv"]
    commands = subprocess.check_output(dry_run, cwd=process.ROOT, text=True)
    assert f'".[cuda{extra}]"' in commands
    assert f'".[interop-cuda{extra}]"' in commands

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(pytest.UsageError, match="sees a GPU that cannot be used"):
        device.find()


def test_without_any_device_the_cuda_tests_are_skipped():
    arguments = (
        "-m",
        "pytest",
        "-q",
        "tests/operators/test_pointwise.py",
        "-k",
        "overlap and not cpu",
    )
    assert "1 passed, 1 skipped" in process.python(*arguments, GPUMORPH_TEST_DEVICE="none")


def test_missing_cufft(monkeypatch):
    monkeypatch.setattr(cupy.fft, "rfftn", raising(ImportError("libcufft not found")))
    with pytest.raises(RuntimeError, match=r"cuFFT is missing.*bitpacked"):
        gm.erode(np.ones(9, bool), method="fft", backend="cuda")
