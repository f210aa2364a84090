"""A repeated call replays its launches, and can be captured in a graph."""

import sys
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from tests.support import device, libraries, samples
from tests.support.samples import assert_same

BOX, DISK, WIDE = gm.box(3, 3), gm.disk(5), gm.box(60, 45)
HEIGHTS = samples.footprint((3, 3), heights=9)
FLAT = {
    "box 3": ("u1", lambda x: gm.erode(x, BOX)),
    "disk": ("?", lambda x: gm.dilate(x, DISK, mode="reflect")),
    "top-hat": ("f4", lambda x: gm.white_tophat(x, WIDE)),
    "heights": ("u1", lambda x: gm.closing(x, HEIGHTS)),
    "iterations": ("u1", lambda x: gm.erode(x, DISK, iterations=3)),
    "table": ("u1", lambda x: gm.erode(x, WIDE, method="direct")),
    "transforms": ("?", lambda x: gm.dilate(x, DISK, method="fft")),
    "added transforms": ("?", lambda x: gm.opening(x, DISK, method="overlap_add")),
    "saved transforms": ("?", lambda x: gm.erode(x, DISK, method="overlap_save")),
    "binary_dilation": ("?", ndimage.binary_dilation),
    "binary_opening": ("u1", lambda x: ndimage.binary_opening(x, iterations=2)),
    "grey_erosion": ("f4", lambda x: ndimage.grey_erosion(x, 3)),
    "white_tophat": ("u1", lambda x: ndimage.white_tophat(x, (5, 5))),
}
OTHERS = {
    "distances": ("?", gm.distance_transform),
    "holes": ("?", gm.fill_holes),
    "h-maxima": ("u1", lambda x: gm.h_maxima(x, 9)),
    "many steps": ("?", lambda x: gm.dilate(x, DISK, iterations=33)),
    "frontier": ("u1", lambda x: gm.dilate(x, iterations=3, method="frontier")),
    "edt": ("?", ndimage.distance_transform_edt),
    "binary_fill_holes": ("?", ndimage.binary_fill_holes),
}
CALLS = FLAT | OTHERS


def images(dtype):
    return [samples.terrain((70, 90), dtype, seed) for seed in (1, 2)]


@pytest.mark.simulated
@pytest.mark.parametrize("kind", ["cupy", "tensor"])
@pytest.mark.parametrize("name", CALLS)
def test_a_repeated_call_uploads_nothing(name, kind, monkeypatch):
    dtype, call = CALLS[name]
    first, second = map(cupy.asarray, images(dtype))
    if kind == "tensor":
        monkeypatch.setitem(
            sys.modules, "torch", torch := libraries.torch_on(cupy.cuda.Stream.null)
        )
        first, second = torch.Tensor(first), torch.Tensor(second)
    call(first), call(first)
    with cupy.simulator.trace() as counts:
        result = call(second)
    assert_same(getattr(result, "array", result).get(), call(images(dtype)[1]))
    assert counts.uploads == 0


def test_each_alignment_and_overlap_gets_what_it_needs():
    image = samples.image((30, 40), "u1")
    memory, expected = cupy.empty(3 * image.size, "u1"), gm.erode(image, DISK)
    for start, out_start in [(0, 1216), (0, 1216), (1, 1216), (0, 1217), (0, 16), (32, 0), (0, 0)]:
        source, out = (
            memory[at : at + image.size].reshape(image.shape) for at in (start, out_start)
        )
        source[...] = cupy.asarray(image)
        assert_same(gm.erode(source, DISK).get(), expected)
        assert_same(gm.erode(source, DISK, out=out).get(), expected)


@pytest.mark.parametrize("kind", ["cupy", pytest.param("tensor", marks=pytest.mark.simulated)])
@pytest.mark.parametrize("name", FLAT)
def test_a_flat_operator_can_be_captured_in_a_graph(name, kind, monkeypatch):
    dtype, call = FLAT[name]
    first, second = images(dtype)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        source = given = cupy.asarray(first)
        if kind == "tensor":
            monkeypatch.setitem(sys.modules, "torch", torch := libraries.torch_on(stream))
            given = torch.Tensor(source)
        call(given)
        if kind == "tensor":
            with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
                result = call(given)
            replay = graph.replay
        else:
            stream.begin_capture()
            result = call(given)
            replay = stream.end_capture().launch
        # These would take the graph's scratch, if that had gone back to the pool.
        bystanders = [cupy.zeros(first.shape, each) for each in (dtype, dtype, "?", "?")]
        source.set(second)
        replay()
        assert_same(getattr(result, "array", result).get(), call(second))
        assert not any(array.get().any() for array in bystanders)


def test_a_graph_of_transforms_keeps_its_plans_and_all_its_scratch():
    first, second = images("?")
    call = CALLS["added transforms"][1]
    sizes, pool = [], cupy.get_default_memory_pool()

    def allocate(size):
        sizes.append(size)
        return pool.malloc(size)

    with cupy.cuda.Stream(non_blocking=True) as stream:
        source = cupy.asarray(first)
        with cupy.cuda.using_allocator(allocate):
            call(source)
        stream.begin_capture()
        result = call(source)
        graph = stream.end_capture()
        cupy.fft.config.get_plan_cache().clear()
        bystanders = [cupy.zeros(size, "u1") for size in sizes]
        source.set(second)
        graph.launch()
        assert_same(result.get(), call(second))
        assert not any(array.get().any() for array in bystanders)
        assert_same(call(source).get(), call(second))


def test_constants_serve_several_streams():
    marker, mask = np.minimum(*images("u1")), images("u1")[0]
    for _ in range(3):
        with cupy.cuda.Stream(non_blocking=True):
            result = gm.geodesic_dilate(*map(cupy.asarray, (marker, mask)), method="frontier")
            assert_same(result.get(), gm.geodesic_dilate(marker, mask))


def test_constants_serve_threads_whose_default_streams_share_one_pointer():
    image = images("u1")[0]

    def fill_without_waiting():
        with cupy.cuda.Stream.ptds:
            given = cupy.asarray(image)
            device.dawdle()
            return gm.fill_holes(given)

    results = []
    for _ in range(3):
        with ThreadPoolExecutor(1) as new_thread:
            results.append(new_thread.submit(fill_without_waiting).result())
    cupy.cuda.Device().synchronize()
    for result in results:
        assert_same(result.get(), gm.fill_holes(image))
