"""The operators on connected components, against their definitions and their peers."""

import cupy
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, measure, morphology, segmentation

import gpumorph as gm
from gpumorph.backend.cpu.objects import select
from gpumorph.backend.cuda.objects import forest
from tests.support import device, optional, regions, samples
from tests.support.samples import DTYPES, assert_same

da = optional.module("dask.array")
CALLS = {
    "label": (),
    "remove_small_objects": (5,),
    "remove_small_holes": (4,),
    "keep_largest": (2,),
    "clear_border_labels": (),
    "fill_label_holes": (),
}
ASLANT = gm.Footprint([[1, 0, 0], [0, 0, 0], [0, 0, 1]])
GAPPED = gm.Footprint([[1, 1, 0, 1, 1, 1, 1], [1, 0, 1, 1, 1, 0, 1], [1, 1, 1, 1, 0, 1, 1]])
GEOMETRIES = [
    ((200,), None),
    ((9, 131), 1),
    ((9, 131), 2),
    ((70, 3), None),
    ((40, 1), None),
    ((11, 64), ASLANT),
    ((8, 70), GAPPED),
    ((6, 5), gm.disk(7)),
    ((5, 6, 13), 1),
    ((5, 6, 13), 2),
    ((5, 6, 13), 3),
    ((3, 4, 3, 5), 2),
]


def serves(name, dtype):
    return np.dtype(dtype).kind != "f" or not name.endswith(("labels", "label_holes"))


@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
@pytest.mark.parametrize("name", CALLS)
def test_the_definition(name, shape, connectivity, backend):
    for seed, dtype in enumerate(("?", "i2")):
        image = samples.labels(
            shape, dtype, seed, values=2, density=0.8 - 0.3 * ("fill" not in name)
        )
        found = getattr(gm, name)(image, *CALLS[name], connectivity=connectivity, backend=backend)
        assert_same(found, getattr(regions, name)(image, *CALLS[name], connectivity))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype(dtype, backend):
    image = samples.labels((12, 37), dtype, values=4, density=0.9, grain=4)
    if dtype.kind == "f":
        image[3, :9] = (
            np.nan,
            np.nan,
            -0.0,
            0,
            np.inf,
            np.inf,
            *[np.finfo(dtype).smallest_subnormal] * 3,
        )
    for name in (name for name in CALLS if serves(name, dtype)):
        found = getattr(gm, name)(image, *CALLS[name], backend=backend)
        assert_same(found, getattr(regions, name)(image, *CALLS[name]))


@pytest.mark.parametrize("axes", [(1, 2), (0, 1), (2, 0), (1,)])
@pytest.mark.parametrize("name", CALLS)
def test_a_batch_in_any_layout_and_chunking(name, axes, backend):
    image, operator = samples.labels((7, 8, 9), "u1", values=2), getattr(gm, name)
    batch = [axis for axis in range(3) if axis not in axes]
    expected = np.empty(image.shape, operator(image, *CALLS[name]).dtype)
    stack, results = (np.moveaxis(x, batch, range(len(batch))) for x in (image, expected))
    for at in np.ndindex(stack.shape[: len(batch)]):
        results[at] = getattr(regions, name)(stack[at], *CALLS[name])
    for given in (image, np.asfortranarray(image), *optional.in_chunks(image, (4, 5, 4))):
        assert_same(np.asarray(operator(given, *CALLS[name], axes=axes, backend=backend)), expected)


@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
@pytest.mark.parametrize("name", CALLS)
def test_any_chunking(name, shape, connectivity):
    rng, operator = np.random.default_rng(0), getattr(gm, name)
    for seed, dtype in enumerate(("?", "i8")):
        image = samples.labels(
            shape, dtype, seed, values=2, density=0.8 - 0.3 * ("fill" not in name)
        )
        chunks = tuple(rng.integers(-(-n // 4), n // 2 + 2) for n in shape)
        found = operator(da.from_array(image, chunks), *CALLS[name], connectivity=connectivity)
        assert found.chunks == da.from_array(image, chunks).chunks
        assert_same(found.compute(), operator(image, *CALLS[name], connectivity=connectivity))


def test_counts_and_dtypes(backend):
    stack = np.array([[[1, 0, 1, 0], [0, 0, 0, 0]], [[2, 3, 2, 0], [5, 5, 5, 5]]])
    for given in (stack, *optional.in_chunks(stack, (1, 2, 3))):
        labels, count = gm.label(given, axes=2, return_count=True, dtype="u1", backend=backend)
        assert_same(np.asarray(count), np.array([[2, 0], [3, 1]]))
        assert_same(np.asarray(labels)[1], np.array([[1, 2, 3, 0], [1, 1, 1, 1]], "u1"))
        assert_same(np.asarray(gm.label(given, return_count=True, backend=backend)[1]), np.array(6))
    for shape, axes, counts in (((0, 3), None, ()), ((3, 0), 1, (3,)), ((3, 0), 0, (0,))):
        for given in (np.ones(shape), *optional.in_chunks(np.ones(shape), -1)):
            labels, count = gm.label(given, axes=axes, return_count=True, backend=backend)
            assert_same(np.asarray(labels), np.zeros(shape, "i4"))
            assert_same(np.asarray(count), np.zeros(counts, "i8"))


@pytest.mark.parametrize(("dtype", "most"), [("i1", 127), ("u1", 255)])
def test_a_dtype_too_small_raises_and_leaves_out_alone(dtype, most, backend):
    full = np.arange(1, most + 1)
    assert_same(gm.label(np.append(full, 0), dtype=dtype, backend=backend)[:-1], full.astype(dtype))
    image, out = np.append(full, -1), np.full(most + 1, 9, dtype)
    lazy_calls = [(chunked, None) for chunked in optional.in_chunks(image, 100)]
    for given, into in ((image, out), (image, out), *lazy_calls):
        with pytest.raises(ValueError, match=f"cannot hold {most + 1} labels"):
            gm.label(given, dtype=dtype, out=into, backend=backend)
    assert (out == 9).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: samples.checkerboard((370, 371)),
        lambda: samples.spiral(301),
        lambda: samples.image((300, 401), bool, density=0.6),
        lambda: np.ones((1, 200_000), bool),
        lambda: data.coins() > 110,
    ],
    ids=["checkerboard", "spiral", "noise", "one run", "coins"],
)
def test_hard_images_against_scipy(make, backend):
    mask = make()
    expected = ndimage.label(mask)[0]
    assert_same(gm.label(mask, connectivity=1, backend=backend), expected)
    for chunked in optional.in_chunks(mask, tuple(-(-length // 3) for length in mask.shape)):
        assert_same(gm.label(chunked, connectivity=1, backend=backend).compute(), expected)


@pytest.mark.parametrize("shape", [(700, 1031), (50, 90, 110), (90_000, 5)])
def test_threads_and_blocks(shape, monkeypatch):
    image = samples.labels(shape, "u2", values=2, density=0.6, grain=5)
    image[len(image) // 3 : len(image) // 2] = 7
    expected = measure.label(image).astype("i4")
    small = np.bincount(expected.ravel())[expected] < 400
    monkeypatch.setattr(select, "_LINKED_AT_ONCE", 2**17)
    for threads in (1, 2):
        with gm.config(threads=threads):
            assert_same(gm.label(image), expected)
            assert_same(gm.remove_small_objects(image, 400), image * ~small)
            assert_same(gm.clear_border_labels(image), segmentation.clear_border(image))


def test_against_scikit_image(backend):
    mask = data.page()[:90, :200] < 100
    expected = morphology.remove_small_objects(mask, max_size=19)
    assert_same(gm.remove_small_objects(mask, 20, connectivity=1, backend=backend), expected)
    expected = morphology.remove_small_holes(mask, max_size=9)
    assert_same(gm.remove_small_holes(mask, 9.5, backend=backend), expected)


def test_small_cases(backend):
    def run(operator, row, *arguments):
        return operator(np.array(row), *arguments, backend=backend).tolist()

    assert run(gm.remove_small_objects, [1, 1, 1, 0, 1, 1], 3) == [1, 1, 1, 0, 0, 0]
    assert run(gm.remove_small_objects, [1, 1, 2], 10**400) == [0, 0, 0]
    assert run(gm.keep_largest, [3, 0, 3, 0, 3], 2) == [3, 0, 3, 0, 0]
    assert run(gm.keep_largest, [3, 0, 3], 0) == run(gm.keep_largest, [0, 0, 0]) == [0, 0, 0]
    assert run(gm.keep_largest, [3, 0, 3], 10**30) == [3, 0, 3]
    assert run(gm.clear_border_labels, [1, 1, 3, 3, 0, 2, 0]) == [0, 0, 3, 3, 0, 2, 0]
    assert run(gm.fill_label_holes, [5, 2, 5, 0, 5, 0]) == [5, 2, 5, 5, 5, 0]
    bytes_ = np.array([2, 255, 0, 7], "u1").view(bool)
    assert run(gm.label, bytes_) == [1, 1, 0, 2]
    assert_same(gm.keep_largest(bytes_, backend=backend), np.array([1, 1, 0, 0], bool))
    assert_same(gm.fill_label_holes(bytes_, backend=backend), np.ones(4, bool))


@pytest.mark.parametrize("name", CALLS)
def test_wide_indices(name, monkeypatch):
    monkeypatch.setattr(select, "_MAX_NARROW", 0)
    monkeypatch.setattr(forest, "_MAX_NARROW", 0)
    image = samples.labels((2, 19, 43), "i4", values=2, density=0.8)
    expected = getattr(gm, name)(image, *CALLS[name], axes=(1, 2), backend="reference")
    for backend in ("cpu", "cuda"):
        assert_same(getattr(gm, name)(image, *CALLS[name], axes=(1, 2), backend=backend), expected)


@pytest.mark.simulated
def test_launches_and_waits_do_not_depend_on_the_content():
    for mask in (samples.spiral(100), samples.checkerboard((100, 100)), np.zeros((100, 100), bool)):
        image = cupy.asarray(mask)
        for call, launches, waits in (
            (lambda x: gm.label(x, return_count=True), 6, 0),
            (lambda x: gm.label(x, dtype="i2"), 6, 0),
            (lambda x: gm.label(x, dtype="u1"), 6, 1),
            (lambda x: gm.remove_small_objects(x, 9), 8, 0),
        ):
            with device.trace() as counts:
                call(image)
            assert (counts.launches, counts.syncs) == (launches, waits)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: gm.label(x, connectivity=[[0, 0, 0], [0, 1, 1], [0, 0, 0]]), ValueError, "symm"),
        (lambda x: gm.label(x, connectivity=3), ValueError, "from 1 to 2"),
        (lambda x: gm.label(x, dtype=float), TypeError, "integer type"),
        (lambda x: gm.label(x, out=x), TypeError, "int32"),
        (lambda x: gm.remove_small_objects(x, -1), ValueError, "min_size"),
        (lambda x: gm.keep_largest(x, 1.5), TypeError, "count"),
        (lambda x: gm.fill_label_holes(x / 2), TypeError, "bool or integers"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(np.ones((4, 5), "u1"))


@pytest.mark.simulated
def test_large_objects_are_summed_within_warps_and_no_table_goes_to_the_host():
    noise = samples.image((40, 64, 64), bool, density=0.6)
    mask = cupy.asarray(noise)
    for operator, waits in ((gm.keep_largest, 1), (gm.fill_label_holes, 0)):
        operator(mask, connectivity=1)
        with cupy.simulator.trace() as counts:
            found = operator(mask, connectivity=1)
        assert_same(found.get(), operator(noise, connectivity=1))
        assert (counts.syncs, counts.uploads) == (waits, 0)
        assert dict(counts.runs)["objects_measure"].hottest <= noise.size // 1024
