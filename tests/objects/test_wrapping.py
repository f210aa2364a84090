"""Objects that wrap round the ends of axes, against the components of a graph of pixels."""

import itertools

import cupy
import numpy as np
import pytest
from scipy import sparse

import gpumorph as gm
from gpumorph.backend.cpu.objects import bridges, select, wrapping
from gpumorph.backend.cuda.objects import forest
from tests.support import device, optional, regions, samples
from tests.support.samples import DTYPES, assert_same

da = optional.module("dask.array")
jax = optional.module("jax")
torch = optional.module("torch")
xr = optional.module("xarray")

ASLANT = gm.Footprint([[1, 0, 0], [0, 0, 0], [0, 0, 1]])
GAPPED = gm.Footprint([[1, 1, 0, 1, 1, 1, 1], [1, 0, 1, 1, 1, 0, 1], [1, 1, 1, 1, 0, 1, 1]])
UPRIGHT = gm.box(3, 1)
FAR = gm.periodic_line(3, (7, 11))
GEOMETRIES = [
    ((70,), None),
    ((1,), None),
    ((9, 131), 1),
    ((9, 131), 2),
    ((70, 3), None),
    ((40, 1), None),
    ((1, 40), ASLANT),
    ((2, 40), ASLANT),
    ((40, 2), 2),
    ((11, 64), ASLANT),
    ((8, 70), GAPPED),
    ((6, 7), UPRIGHT),
    ((12, 19), gm.box(5, 3)),
    ((12, 19), gm.box(3, 5)),
    ((6, 4), FAR),
    ((5, 30), FAR),
    ((5, 6, 13), 1),
    ((5, 6, 13), 2),
    ((5, 6, 13), 3),
    ((3, 4, 3, 5), 2),
]


def defined_labels(image, connectivity, wrap_axes):
    """Join each pixel with its neighbours of equal value, and number the components."""
    pixels = np.argwhere((image != 0) & (image == image))
    index = np.arange(image.size).reshape(image.shape)
    wraps = np.isin(range(image.ndim), wrap_axes)
    edges = [np.empty((2, 0), int)]
    for offset in regions.offsets(connectivity, image.ndim):
        others = np.where(wraps, (pixels + offset) % image.shape, pixels + offset)
        exists = ((others >= 0) & (others < image.shape)).all(axis=1)
        here = tuple(pixels[exists].T)
        there = tuple(others[exists].T)
        edges.append(np.array([index[here], index[there]])[:, image[here] == image[there]])

    first, second = np.concatenate(edges, axis=1)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (image.size, image.size))
    _, components = sparse.csgraph.connected_components(graph, directed=False)

    numbers = {}
    labels = np.zeros(image.shape, np.int32)
    for pixel in map(tuple, pixels):
        labels[pixel] = numbers.setdefault(components[index[pixel]], len(numbers) + 1)
    return labels


def subsets(rank):
    """Yield every choice of one or more axes."""
    for count in range(1, rank + 1):
        yield from itertools.combinations(range(rank), count)


def specks(shape, connectivity):
    """Yield a mask and an image of two values, too sparse for one object to span them."""
    neighbours = len(regions.offsets(connectivity, len(shape)))
    density = min(2 / neighbours, 0.6)
    rng = np.random.default_rng(0)
    yield rng.random(shape) < density
    yield rng.integers(1, 3, shape, np.int16) * (rng.random(shape) < 2 * density)


def chunkings(image):
    """Yield an image in one chunk, in two along each axis, and in uneven and tiny chunks."""
    yield da.from_array(image, -1)
    yield da.from_array(image, tuple(-(-length // 2) for length in image.shape))
    if image.ndim < 3:
        yield da.from_array(image, tuple(max((length - 1) // 3, 1) for length in image.shape))


@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
def test_the_definition(shape, connectivity, backend):
    for image, wrap_axes in itertools.product(specks(shape, connectivity), subsets(len(shape))):
        expected = defined_labels(image, connectivity, wrap_axes)
        labels, count = gm.label(
            image,
            connectivity=connectivity,
            wrap_axes=wrap_axes,
            return_count=True,
            backend=backend,
        )
        assert_same(labels, expected)
        assert count == expected.max()


@pytest.mark.parametrize(("shape", "connectivity"), GEOMETRIES, ids=repr)
def test_any_chunking(shape, connectivity):
    *_, image = specks(shape, connectivity)
    for wrap_axes in {(0,), (len(shape) - 1,), tuple(range(len(shape)))}:
        expected = defined_labels(image, connectivity, wrap_axes)
        for chunked in chunkings(image):
            found = gm.label(chunked, connectivity=connectivity, wrap_axes=wrap_axes)
            assert found.chunks == chunked.chunks
            assert_same(found.compute(), expected)


@pytest.mark.parametrize("rank", [2, 3])
def test_opposite_corners_meet_only_if_all_axes_wrap(rank, backend):
    for corner in itertools.product((0, -1), repeat=rank):
        mask = np.zeros((4,) * rank, bool)
        mask[corner] = mask[tuple(-1 - index for index in corner)] = True
        for given in (mask, *optional.in_chunks(mask, (2, *mask.shape[1:]))):
            assert gm.label(given, wrap_axes=range(rank), backend=backend).max() == 1
            assert gm.label(given, wrap_axes=range(1, rank), backend=backend).max() == 2
        fewer = {"connectivity": rank - 1, "wrap_axes": range(rank)}
        assert gm.label(mask, **fewer, backend=backend).max() == 2


def test_one_pixel_joins_several_that_are_not_neighbours(backend):
    mask = np.array([[1, 0, 0, 0], [1, 0, 0, 1], [1, 0, 0, 0]], bool)
    sideways = [[1, 0, 1], [1, 0, 1], [1, 0, 1]]
    assert gm.label(mask, connectivity=sideways, wrap_axes=1, backend=backend).max() == 1


def test_a_footprint_far_larger_than_the_image(backend):
    row = np.array([1, 2, 3, 1, 2, 3])
    by_threes = gm.periodic_line(3, (3 * 1001,))
    assert gm.label(row, connectivity=by_threes, backend=backend).max() == 6
    assert_same(gm.label(row, connectivity=by_threes, wrap_axes=0, backend=backend), np.int32(row))
    rows = np.array([row, row[::-1]])
    huge = gm.box(1, 10**9 + 1)
    assert gm.label(rows, connectivity=huge, wrap_axes=1, backend=backend).max() == 6


def test_sizes_count_all_parts(backend):
    image = samples.labels((14, 23), "u1", values=2, density=0.5, grain=2)
    image[-1] = image[0]
    image[:, -1] = image[:, 0]
    labels = defined_labels(image, 1, (0, 1))
    sizes = np.bincount(labels.ravel())
    largest = []
    for value in np.unique(image[image != 0]):
        ranked = sorted(np.unique(labels[image == value]), key=lambda number: -sizes[number])
        largest += ranked[:2]

    for operator, amount, stays in (
        (gm.remove_small_objects, 7, sizes[labels] >= 7),
        (gm.keep_largest, 2, np.isin(labels, largest)),
    ):
        assert (operator(image, amount, connectivity=1) != image * stays).any()
        for given in (image, *optional.in_chunks(image, (5, 23))):
            found = operator(given, amount, connectivity=1, wrap_axes=(0, 1), backend=backend)
            assert_same(np.asarray(found), image * stays)


def test_of_equal_objects_that_with_the_first_pixel_stays(backend):
    row = np.array([5, 0, 5, 5, 0, 5])
    for given in (row, *optional.in_chunks(row, 2)):
        found = gm.keep_largest(given, wrap_axes=0, backend=backend)
        assert np.asarray(found).tolist() == [5, 0, 0, 0, 0, 5]


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype(dtype, backend):
    image = samples.labels((12, 37), dtype, values=4, density=0.9, grain=4)
    if dtype.kind == "f":
        image[3, [0, -1]] = np.nan
        image[[0, -1], 5] = -0.0
    found = gm.label(image, wrap_axes=(0, 1), backend=backend)
    assert_same(found, defined_labels(image, None, (0, 1)))


@pytest.mark.parametrize(
    ("axes", "wrap_axes"), [((1, 2), (2,)), ((0, 1), (0,)), ((2, 0), (0,)), ((2, 0), (0, 2))]
)
def test_a_batch_in_any_layout_and_chunking(axes, wrap_axes, backend):
    image = samples.labels((7, 8, 9), "u1", values=2, grain=2)
    (batch,) = {0, 1, 2} - set(axes)
    within_an_image = [sorted(axes).index(axis) for axis in wrap_axes]
    planes = [defined_labels(plane, 1, within_an_image) for plane in np.moveaxis(image, batch, 0)]
    labels = np.stack(planes, batch)
    sizes = np.stack([np.bincount(plane.ravel())[plane] for plane in planes], batch)

    negative = [axis - image.ndim for axis in wrap_axes]
    options = {"connectivity": 1, "axes": axes, "wrap_axes": negative, "backend": backend}
    rolled = np.moveaxis(np.moveaxis(image, 0, 2).copy(), 2, 0)
    strided = image.repeat(2, axis=1)[:, ::2]
    for given in (image, np.asfortranarray(image), rolled, strided, *optional.in_chunks(image, 5)):
        found, counts = gm.label(given, return_count=True, **options)
        assert_same(np.asarray(found), labels)
        assert np.asarray(counts).tolist() == [plane.max() for plane in planes]
        assert_same(np.asarray(gm.remove_small_objects(given, 4, **options)), image * (sizes >= 4))


@pytest.mark.parametrize("shape", [(300, 700), (40, 50, 60), (9000, 5), (9000, 1)], ids=str)
def test_threads_portions_and_short_rows(shape, monkeypatch):
    monkeypatch.setattr(wrapping, "_JOINED_AT_ONCE", 2**12)
    image = samples.labels(shape, "u2", values=2, density=0.3, grain=2)
    image[[0, -1]] = image.max()
    for wrap_axes in ((0,), (len(shape) - 1,)):
        expected = defined_labels(image, 2, wrap_axes)
        for threads in (1, 2):
            with gm.config(threads=threads):
                assert_same(gm.label(image, connectivity=2, wrap_axes=wrap_axes), expected)


def test_gratings_and_bridged_gaps(monkeypatch):
    monkeypatch.setattr(bridges, "_LEAST_PIXELS", 0)
    y, x = np.indices((40, 200))
    for mask in (x % 2 == 0, (x + y) % 2 == 0, x % 3 > 0):
        mask[[9, 20]] = False
        mask[:, [50, 51]] = False
        for steps in (1, 2):
            found = gm.label(mask, connectivity=steps, wrap_axes=(0, 1))
            assert_same(found, defined_labels(mask, steps, (0, 1)))


def test_wide_indices(monkeypatch):
    monkeypatch.setattr(select, "_MAX_NARROW", 0)
    monkeypatch.setattr(forest, "_MAX_NARROW", 0)
    image = samples.labels((4, 19, 43), "i4", values=3, density=0.3, grain=1)
    for backend in ("cpu", "cuda"):
        found = gm.label(image, wrap_axes=(0, 1, 2), backend=backend)
        assert_same(found, defined_labels(image, None, (0, 1, 2)))


def test_a_dtype_need_hold_only_the_joined_objects(backend):
    row = np.append(np.arange(1, 256), 1)
    for given in (row, *optional.in_chunks(row, -1), *optional.in_chunks(row, 100)):
        found = gm.label(given, dtype="u1", wrap_axes=0, backend=backend)
        assert_same(np.asarray(found), row.astype("u1"))
        with pytest.raises(ValueError, match="cannot hold 255 labels"):
            gm.label(given, dtype="i1", wrap_axes=0, backend=backend)


def test_none_wraps_no_axis():
    assert gm.label([1, 0, 1], wrap_axes=None).tolist() == [1, 0, 2]


def test_empty_images(backend):
    for shape in ((0, 3), (3, 0)):
        for given in (np.ones(shape), *optional.in_chunks(np.ones(shape), -1)):
            found = gm.label(given, wrap_axes=(0, 1), backend=backend)
            assert_same(np.asarray(found), np.zeros(shape, np.int32))


def test_dask_names_the_tasks_of_other_axes_apart():
    chunked = da.ones((4, 4), chunks=2)
    names = {gm.label(chunked, wrap_axes=axes).name for axes in ((), 0, 1, (0, 1))}
    assert len(names) == 4


def storms():
    """Return two maps, each with two storms across the date line and one at each pole."""
    maps = np.zeros((2, 7, 12), bool)
    maps[:, 2:5:2, [0, -1]] = True
    maps[:, [0, -1], 6] = True
    return maps


def test_a_storm_across_the_date_line_counts_once():
    maps = xr.DataArray(storms(), dims=("time", "lat", "lon"))
    for given in (maps, maps.transpose("lon", "time", "lat")):
        for lon in ("lon", ["lon"]):
            labels, counts = gm.label(given, axes=("lat", "lon"), wrap_axes=lon, return_count=True)
            assert labels.dims == given.dims
            assert counts.values.tolist() == [4, 4]


def test_pytorch_traces_and_maps_over_it():
    def count(mask):
        return gm.label(mask, wrap_axes=(1,)).max()

    maps = torch.from_numpy(storms())
    assert torch.vmap(count)(maps).tolist() == [4, 4]
    assert torch.compile(count, backend="eager", fullgraph=True)(maps[0]) == 4


def test_jax_traces_and_maps_over_it():
    count = jax.jit(jax.vmap(lambda mask: gm.label(mask, wrap_axes=1).max()))
    assert count(storms()).tolist() == [4, 4]


def test_explain_tells_of_it():
    assert "wrapping along 1 of 2 axes" in str(
        gm.explain(gm.label, storms(), axes=(1, 2), wrap_axes=2)
    )
    assert "wrapping" not in str(gm.explain(gm.label, storms(), wrap_axes=[]))


@pytest.mark.simulated
def test_each_axis_takes_one_launch_and_no_wait():
    mask = cupy.asarray(storms())
    for wrap_axes, launches in (((), 6), (2, 7), ((0, 1, 2), 9)):
        with device.trace() as counts:
            gm.label(mask, wrap_axes=wrap_axes)
        assert (counts.launches, counts.syncs) == (launches, 0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"wrap_axes": 2}, ValueError, "wrap_axes must name .* from -2 to 1"),
        ({"wrap_axes": (1, -1)}, ValueError, "wrap_axes must not repeat"),
        ({"wrap_axes": 0, "axes": 1}, ValueError, "wrap_axes must be among axes"),
        ({"wrap_axes": "lon"}, TypeError, "wrap_axes can name dims only"),
        ({"wrap_axes": True}, TypeError, "wrap_axes"),
        ({"wrap_axes": (False, True)}, TypeError, "wrap_axes"),
        ({"wrap_axes": 1.0}, TypeError, "wrap_axes"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        gm.label(np.ones((4, 5), "u1"), **options)
