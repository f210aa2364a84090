"""Each missing piece gets its own message, with the cure."""

import functools
import sys

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch


def raising(error, status=None):
    def fail(*_, **__):
        error.status = status
        raise error

    return fail


FAULTS = {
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


@pytest.mark.parametrize("message", FAULTS)
def test_missing_piece(message, monkeypatch):
    monkeypatch.setattr(dispatch, "_status", functools.cache(dispatch._status.__wrapped__))
    FAULTS[message](monkeypatch)
    with pytest.raises(RuntimeError, match=message):
        gm.erode(np.zeros(3), backend="cuda")
    assert not gm.backends()["cuda"]
    assert gm.explain(gm.erode, np.zeros(3), backend="auto").backend == "cpu"


def test_auto_takes_a_usable_gpu():
    assert gm.backends()["cuda"].usable
    assert gm.explain(gm.erode, np.zeros(3), backend="auto").backend == "cuda"


def test_missing_cufft(monkeypatch):
    monkeypatch.setattr(cupy.fft, "rfftn", raising(ImportError("libcufft not found")))
    with pytest.raises(RuntimeError, match=r"cuFFT is missing.*bitpacked"):
        gm.erode(np.ones(9, bool), method="fft", backend="cuda")
