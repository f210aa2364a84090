"""CuPy arrays in and out: layouts, devices, streams."""

import functools
import math

import cupy
import numpy as np
import pytest

import gpumorph as gm
from tests.support import definition, device, samples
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


def test_runs_on_the_arrays_device_and_the_callers_stream_without_waiting():
    image, other = samples.image((30, 40)), device.last()
    calls = [functools.partial(f, footprint=b, iterations=2) for f in OPERATORS for b in FOOTPRINTS]
    calls += [gm.gradient, gm.negate, lambda x: gm.infimum(x, x)]
    with other:
        stream = cupy.cuda.Stream(non_blocking=True).__enter__()
        late, source = cupy.asarray(image), cupy.zeros(image.shape, image.dtype)[:, ::2]
        device.dawdle()
        source[...] = late[:, ::2]
    try:
        with device.trace() as counts:
            results = [call(source) for call in calls]
    finally:
        with other:
            stream.__exit__(None, None, None)
    assert {result.device.id for result in results} == {other.id}
    with other, stream:
        for result, call in zip(results, calls, strict=True):
            assert_same(result.get(), call(image[:, ::2]))
    if counts:
        assert counts.syncs == 0
        assert {launch[1:] for launch in counts.kernels} == {(other.id, stream.ptr)}


def test_several_devices():
    if device.last().id == 0:
        pytest.skip("needs a second GPU")
    image = samples.image((30, 40))
    here = cupy.asarray(image)
    with device.last():
        there = cupy.asarray(image)
    for source in (here, there) * 2:  # The second time, each call is replayed.
        result = gm.opening(source, gm.disk(2))
        with source.device:
            assert result.device == source.device
            assert_same(result.get(), gm.opening(image, gm.disk(2)))
    with pytest.raises(ValueError, match=f"b is on cuda:0 but a is on cuda:{there.device.id}"):
        gm.infimum(there, here)


@pytest.mark.parametrize(
    ("call", "dtype", "images"),  # How many of the image's size the call holds at once
    [
        (lambda x: gm.erode(x, gm.box(3, 3), mode="wrap"), "u1", 2),
        (lambda x: gm.dilate(x, gm.box(41, 41), mode="wrap"), "f4", 3),
        (lambda x: gm.dilate(x, gm.disk(4), mode="wrap"), "?", 2),
        # On a large GPU the image is so wide that its costs take 64 bits, as they do with sampling.
        (gm.distance_transform, "?", 19),
        (lambda x: gm.distance_transform(x, sampling=(1, np.pi)), "?", 19),
        (gm.fill_holes, "?", 6),
    ],
)
def test_images_that_fill_the_device(call, dtype, images):
    """They repeat a small one, whose frame keeps the repeats from seeing each other."""
    small = np.pad(samples.terrain((81, 85), dtype), 22)
    if device.is_real():
        cupy.get_default_memory_pool().free_all_blocks()
    count = math.isqrt(int(0.85 * cupy.cuda.Device().mem_info[0] / (images * small.nbytes)))
    tiles = (count, small.shape[0], count, small.shape[1])
    large = cupy.empty(tiles, dtype)
    large[...] = cupy.asarray(small)[:, None]
    with device.trace() as counts:
        result = call(large.reshape(count * small.shape[0], -1)).reshape(tiles)
    if counts:  # The simulated device has no limit, so see that a GPU would have had the room.
        assert large.nbytes + counts.peak_bytes <= 1.05 * images * large.nbytes
    del large
    expected = np.broadcast_to(call(small)[:, None], tiles[1:])
    for row in (0, count // 2, count - 1):
        assert_same(result[row].get(), expected)


@pytest.mark.simulated
def test_a_failing_kernel_raises(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("launch failed")

    monkeypatch.setattr(cupy.RawKernel, "_run", fail)
    with pytest.raises(RuntimeError, match="launch failed"):
        gm.erode(cupy.zeros(3), backend="auto")


def test_transforms_on_two_streams_follow_each_other():
    """They share a cuFFT plan. The second may use the first's result only if it has waited."""
    mask = samples.image((9, 12), bool)
    with cupy.cuda.Stream(non_blocking=True):
        device.dawdle()
        first = gm.dilate(cupy.asarray(mask), method="fft")
    with cupy.cuda.Stream(non_blocking=True):
        assert_same(gm.erode(first, method="fft").get(), gm.closing(mask))
