"""CuPy arrays in and out: layouts, devices, streams."""

import cupy
import numpy as np
import pytest

import gpumorph as gm
from tests.support import definition, samples
from tests.support.samples import assert_same

FOOTPRINTS = [gm.box(3, 3), gm.box(20, 25), gm.disk(2), samples.footprint((2, 3), heights=9)]
OPERATORS = [gm.erode, gm.dilate, gm.opening, gm.closing, gm.white_tophat, gm.black_tophat]


def shifted(array, offset):
    """A device copy that starts `offset` bytes into its allocation."""
    memory = cupy.empty(array.nbytes + offset, "u1")[offset:]
    memory[...] = cupy.asarray(array.reshape(-1).view("u1"))
    return memory.view(array.dtype).reshape(array.shape)


LAYOUTS = {
    "plain": cupy.asarray,
    "fortran": lambda array: cupy.asarray(array.T.copy()).T,
    "reversed": lambda array: cupy.asarray(array[::-1].copy())[::-1],
    "strided": lambda array: cupy.asarray(array.repeat(2, 1))[:, ::2],
    "offset": lambda array: shifted(array, array.itemsize),
    "unaligned": lambda array: shifted(array, 3),
}


def fetch(array):
    """The values, read as bytes so that any alignment will do."""
    assert isinstance(array, cupy.ndarray)
    return np.ascontiguousarray(array[..., None].view("u1").get()).view(array.dtype)[..., 0]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["u1", "f2", "f4"])
def test_any_layout_in_and_out(layout, dtype):
    image = samples.image((21, 44), dtype, nan=0)
    for footprint in FOOTPRINTS:
        expected = definition.white_tophat(image, footprint)
        source, out = LAYOUTS[layout](image), LAYOUTS[layout](np.zeros_like(image))
        assert_same(fetch(gm.white_tophat(source, footprint)), expected)
        assert gm.white_tophat(cupy.asarray(image), footprint, out=out) is out
        assert_same(fetch(out), expected)
        assert_same(fetch(source), image)
        assert gm.erode(source, footprint, out=source) is source
        assert_same(fetch(source), definition.erode(image, footprint))


@pytest.mark.parametrize("name", ["cpu", "reference", "auto"])
def test_a_named_backend_brings_the_result_back_to_the_device(name):
    image = samples.image((9, 12), "i2")
    source, out = LAYOUTS["fortran"](image), LAYOUTS["strided"](image)
    assert_same(fetch(gm.erode(source, backend=name)), gm.erode(image))
    assert_same(fetch(gm.erode(source, backend=name, out=out)), gm.erode(image))


def test_footprints_may_be_on_the_device():
    image, mask = samples.image((9, 12)), np.asarray(gm.disk(2))
    assert_same(gm.erode(image, cupy.asarray(mask)), gm.erode(image, mask))
    assert gm.Footprint(cupy.asarray(mask), heights=cupy.asarray(mask * 2)).heights.max() == 2


def test_empty():
    assert_same(fetch(gm.opening(cupy.empty((0, 4), "f4"))), np.empty((0, 4), "f4"))


def test_host_and_device_do_not_mix():
    host, device = np.zeros(3), cupy.zeros(3)
    with pytest.raises(ValueError, match="b is on cuda:0 but a is on the host"):
        gm.infimum(host, device)
    with pytest.raises(ValueError, match="out is on the host but the result is on cuda:0"):
        gm.erode(device, out=host)


@pytest.mark.simulated
def test_runs_on_the_arrays_device_and_the_callers_stream_without_waiting():
    image = samples.image((30, 40))
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream().__enter__()
        source = cupy.asarray(image)[:, ::2]
    try:
        with cupy.simulator.trace() as counts:
            results = [
                operator(source, b, iterations=2) for operator in OPERATORS for b in FOOTPRINTS
            ]
            results += [gm.gradient(source), gm.negate(source), gm.infimum(source, source)]
    finally:
        with cupy.cuda.Device(1):
            stream.__exit__()
    assert counts.syncs == 0
    assert {launch[1:] for launch in counts.kernels} == {(1, stream.ptr)}
    assert {result.device.id for result in results} == {1}
    with pytest.raises(ValueError, match="b is on cuda:0 but a is on cuda:1"):
        gm.infimum(source, cupy.asarray(image[:, ::2]))


@pytest.mark.simulated
def test_a_failing_kernel_raises(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("launch failed")

    monkeypatch.setattr(cupy._module._Function, "__call__", fail)
    with pytest.raises(RuntimeError, match="launch failed"):
        gm.erode(np.zeros(3), backend="auto")


@pytest.mark.simulated
def test_transforms_on_two_streams_follow_each_other():
    """They share a cuFFT plan. The second may use the first's result only if it has waited."""
    mask = samples.image((9, 12), bool)
    with cupy.cuda.Stream():
        first = gm.dilate(cupy.asarray(mask), method="fft")
    with cupy.cuda.Stream():
        assert_same(gm.erode(first, method="fft").get(), gm.closing(mask))
