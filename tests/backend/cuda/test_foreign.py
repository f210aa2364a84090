"""Other libraries' arrays on the device. A missing wait gives a fault on the simulated one."""

import contextlib
import functools
import sys
import weakref
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from tests.support import device, libraries, samples
from tests.support.libraries import Interface, Library, Producer
from tests.support.samples import assert_same

IMAGE = samples.image((12, 17), "f4", nan=0).clip(-1e4, 1e4).round()
CALLS = [
    lambda x: gm.white_tophat(x, gm.disk(2)),
    lambda x: gm.erode(x, gm.box(3, 3)),
    lambda x: gm.distance_transform(x, return_indices=True)[1],
    gm.fill_holes,
    lambda x: ndimage.grey_closing(x, 3),
    lambda x: ndimage.minimum_filter(x, 3, output=np.float64),
]


def late(kind, stream, **options):
    """Return the image in an array whose values are still on their way."""
    with stream:
        array, values = cupy.zeros(IMAGE.shape, IMAGE.dtype), cupy.asarray(IMAGE)
        device.dawdle()
        array[...] = values
    return kind(array, stream, **options)


@pytest.mark.parametrize("kind", [Producer, Library, Interface])
def test_device_memory_is_shared_and_streams_are_ordered_both_ways(kind):
    with device.last():
        stream = cupy.cuda.Stream(non_blocking=True)
        image, out = late(kind, stream), late(kind, stream)
    for _ in range(2):
        with device.trace() as counts:
            result = gm.erode(image, gm.box(3, 3))
        if counts:  # CuPy waits for the stream that an interface names. A library gets a copy.
            assert (counts.launches, counts.syncs) == (1 + (kind is Library), kind is Interface)
        with device.last(), stream if kind is Library else cupy.cuda.get_current_stream():
            assert_same(getattr(result, "array", result).get(), gm.erode(IMAGE, gm.box(3, 3)))
    if kind is not Producer:
        with device.last(), stream:
            image.array.fill(0)
        assert gm.negate(image, out=out) is out
        with device.last(), stream:
            assert not out.array.get().any()


def test_a_read_only_interface_is_no_out():
    stream = cupy.cuda.Stream()
    with pytest.raises(TypeError, match="cannot be changed"):
        gm.erode(late(Interface, stream), out=late(Interface, stream, read_only=True))
    stream.synchronize()


@pytest.mark.simulated
def test_a_result_is_not_reused_while_its_library_reads_it():
    stream = cupy.cuda.Stream()
    image, total = late(Library, stream), late(Library, stream).array
    for _ in range(3):
        result = gm.erode(image).array
        with stream:
            cupy.add(total, result, out=total)
        del result
    stream.synchronize()


@pytest.mark.simulated
def test_every_guest_waits_for_the_kernels_and_outlives_them():
    stream = cupy.cuda.Stream()
    guest, own = late(Library, stream), cupy.asarray(IMAGE)
    for call in (
        lambda: gm.infimum(own, guest),
        lambda: gm.erode(guest, out=own),
        lambda: ndimage.binary_erosion(own, mask=guest),
    ) * 2:
        call()
        with stream:
            guest.array.fill(1)

    memory = weakref.ref(guest.array)
    gm.erode(guest)
    guest.array = None
    assert memory() is not None
    own.get()
    gm.erode(Producer(own, cupy.cuda.Stream.null))
    assert memory() is None


@pytest.mark.simulated
def test_tensors_stay_on_their_own_device_and_stream(monkeypatch):
    with device.last():
        stream = cupy.cuda.Stream()
        monkeypatch.setitem(sys.modules, "torch", torch := libraries.torch_on(stream))
        image, out = (late(lambda array, _: torch.Tensor(array), stream) for _ in range(2))
    with cupy.simulator.trace() as counts:
        results = [call(image) for call in CALLS * 2]
        assert [gm.negate(image, out=out) for _ in range(2)] == [out, out]
    assert {launch[1:] for launch in counts.kernels} == {(device.last().id, stream.ptr)}
    assert (cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr, out._version) == (0, 0, 2)
    with device.last(), stream:
        for result, call in zip(results, CALLS * 2, strict=True):
            assert_same(result.array.get(), call(IMAGE))
    with cupy.simulator.trace() as counts:
        CALLS[1](image)
    assert (counts.launches, counts.peak_bytes) == (1, IMAGE.nbytes)


@pytest.mark.simulated
def test_strided_tensors_stay_on_their_own_stream_too(monkeypatch):
    stream = cupy.cuda.Stream()
    monkeypatch.setitem(sys.modules, "torch", torch := libraries.torch_on(stream))
    image, out = (late(lambda array, _: array, stream) for _ in range(2))
    for part in (np.s_[::2, 3:], np.s_[:, ::3]):
        with cupy.simulator.trace() as counts:
            result = gm.erode(torch.Tensor(image[part].T))
            gm.erode(torch.Tensor(image[part]), out=torch.Tensor(out[part]))
        assert {launch[2] for launch in counts.kernels} == {stream.ptr}
        with stream:
            assert_same(result.array.get(), gm.erode(IMAGE[part].T))
            assert_same(out[part].get(), gm.erode(IMAGE[part]))


@pytest.mark.simulated
def test_a_footprint_on_the_device_is_read_again_unless_it_cannot_have_changed(monkeypatch):
    class Immutable(Producer):
        """As JAX does, it keeps the first copy that the host has asked for."""

        dtype = np.dtype(bool)
        devices = staticmethod(lambda: {0})
        __array__ = functools.cache(lambda self, *_, **__: self.array.get())

    jax = SimpleNamespace(Array=Immutable, ensure_compile_time_eval=contextlib.nullcontext)
    monkeypatch.setitem(sys.modules, "jax", jax)
    image, cells = cupy.asarray(IMAGE), cupy.ones((3, 3), bool)
    for footprint, waits in [(Immutable(cells, cupy.cuda.Stream.null), 1), (cells, 3)]:
        with cupy.simulator.trace() as counts:
            results = [gm.erode(image, footprint) for _ in range(3)]
        assert counts.syncs == waits
        assert_same(results[-1].get(), gm.erode(IMAGE, gm.box(3, 3)))
    cells[0] = False
    assert_same(gm.erode(image, cells).get(), gm.erode(IMAGE, cells.get()))


def test_real_cuda_tensors():
    torch = pytest.importorskip("torch")
    if not (device.is_real() and torch.cuda.is_available()):
        pytest.skip("needs a GPU, and a PyTorch that can use it")
    place = torch.device("cuda", device.last().id)
    with torch.cuda.stream(torch.cuda.Stream(place)):
        for layout in (lambda x: x, lambda x: x.T):
            for call in CALLS * 2:
                image = torch.asarray(IMAGE, device=place)
                torch.cuda._sleep(10**8)
                result = call(layout(image + 0))
                torch.cuda._sleep(10**8)
                copy = result.clone()
                del result
                call(layout(-image))
                assert copy.device == place
                assert_same(copy.cpu().numpy(), call(layout(IMAGE)))


def test_real_jax_arrays():
    jax = pytest.importorskip("jax")
    if not (device.is_real() and jax.default_backend() == "gpu"):
        pytest.skip("needs a GPU, and a JAX that can use it")
    place = jax.devices()[-1]
    image, weights = jax.device_put((IMAGE, np.eye(4096, dtype="f4")), place)
    slowly = jax.jit(lambda x, w: x * (w @ w @ w)[0, 0].astype(x.dtype))
    for call in [CALLS[0], CALLS[1], CALLS[3], CALLS[4]] * 2:
        copy = slowly(call(slowly(image, weights)), weights)
        call(-image)
        assert copy.devices() == {place}
        assert_same(np.asarray(copy), call(IMAGE))
