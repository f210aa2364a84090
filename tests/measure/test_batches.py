"""`measure_labels` with `axes`, against a loop over the images of the batch."""

from unittest import mock

import cupy
import numpy as np
import pytest
from skimage import measure

import gpumorph as gm
from gpumorph.backend.cpu.measure import table as cpu_table
from gpumorph.backend.cuda.measure import table as cuda_table
from gpumorph.planning.measure.step import properties_in
from tests.support import device, optional, samples
from tests.support.measures import assert_alike, image_by_image

pd = optional.module("pandas")
xr = optional.module("xarray")


@pytest.fixture(params=["reference", "cpu by runs", "cpu by pixels", "cuda"])
def way(request, monkeypatch):
    """Return a backend, and force each of the CPU's two methods in turn."""
    monkeypatch.setattr(cpu_table, "_repays_runs", lambda *_: request.param == "cpu by runs")
    monkeypatch.setattr(cpu_table, "_MOST_RUNS", 70)
    return request.param.split()[0]


def floats(shape):
    return np.random.default_rng(1).uniform(1, 2, shape)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((5, 9, 11), (1, 2)),
        ((3, 40, 35), (1, 2)),
        ((9, 11, 3), (0, 1)),
        ((1, 6, 7), (1, 2)),
        ((70, 1, 1), (1, 2)),
        ((6, 45), (1,)),
        ((2, 6, 3, 7), (1, 3)),
        ((3, 5, 6, 7), (1, 2, 3)),
        ((2,) * 7, (0, 2, 4, 6)),
    ],
    ids=str,
)
def test_each_image_is_measured_alone_in_memory_and_in_chunks(shape, axes, way):
    labels = samples.labels(shape, "i2", values=4, grain=4)
    image = floats((*shape, 2)).round(1)  # Some extremes tie.
    options = {"properties": properties_in(len(axes)), "sampling": np.arange(len(axes)) + 0.5}
    expected = image_by_image(labels, image, axes, **options)

    halves = [length // 2 + 1 for length in shape]
    for given in (labels, *optional.in_chunks(labels, halves)):
        assert_alike(gm.measure_labels(given, image, axes=axes, backend=way, **options), expected)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u4", "i8", "u8"])
def test_labels_from_all_over_a_dtype(dtype, way):
    labels = samples.labels((7, 6, 9), "u1" if dtype == "?" else dtype, values=60, grain=2)
    labels[2] = 0
    labels = labels.view(dtype)  # A mask gets true bytes other than 1.
    names = ["size", "box", "convex_size", "surface"]
    found = gm.measure_labels(labels, properties=names, axes=(1, 2), backend=way)
    assert_alike(found, image_by_image(labels, None, (1, 2), properties=names))


def test_the_objects_of_each_frame_are_those_of_scikit_image(way):
    frames = samples.image((40, 12, 13), bool, density=0.3)
    labels = gm.label(frames, axes=(1, 2))
    table = gm.measure_labels(labels, axes=(-2, -1), flat=True, backend=way)

    expected = [
        (number, region.label, region.area, *region.bbox, *region.centroid)
        for number, frame in enumerate(frames)
        for region in measure.regionprops(measure.label(frame))
    ]
    np.testing.assert_allclose(pd.DataFrame(table), expected)
    assert list(table)[:2] == ["batch-0", "label"]


def test_positions_and_sampling_follow_the_order_of_the_axes():
    labels = samples.labels((6, 3, 7, 8), "u1")
    image = floats((*labels.shape, 3))
    options = {"properties": properties_in(3), "sampling": (1, 2, 5)}
    found = gm.measure_labels(labels, image, axes=(2, 3, 0), **options)
    turned = labels.transpose(1, 2, 3, 0), image.transpose(1, 2, 3, 0, 4)
    assert_alike(found, image_by_image(*turned, (1, 2, 3), **options))


def test_ties_follow_the_order_of_the_image():
    labels = np.array([[0, 1], [1, 1]])
    found = gm.measure_labels(labels, labels, properties=["argmax"], axes=(1, 0))
    assert found["argmax"].tolist() == [[1, 0]]  # the second pixel of the first row
    assert found["batch"].shape == (1, 0)


@pytest.mark.parametrize("shape", [(2, 3, 4, 5), (0, 3, 4, 5), (2, 3, 0, 5)], ids=str)
def test_a_batch_with_no_label(shape, way):
    labels = np.zeros(shape, "u1")
    found = gm.measure_labels(labels, labels, properties=properties_in(2), axes=(2, 3), backend=way)
    assert (found["batch"].shape, found["batch"].dtype) == ((0, 2), np.int64)
    assert found["covariance"].shape == (0, 2, 2)


def test_frames_with_short_rows_are_transposed():
    labels = samples.labels((3, 3000, 2), "u1", grain=9)
    names = ["box", "covariance"]
    with mock.patch.object(cpu_table, "_transposed", wraps=cpu_table._transposed) as spy:
        found = gm.measure_labels(labels, properties=names, axes=(1, 2), backend="cpu")
    assert spy.called
    assert_alike(found, image_by_image(labels, None, (1, 2), properties=names))


def test_threads_that_share_a_frame(monkeypatch):
    monkeypatch.setattr(cpu_table, "_repays_runs", lambda *_: True)
    monkeypatch.setattr(cpu_table.threads, "_WORK_PER_THREAD", 2**8)
    labels = samples.labels((5, 13, 17), "u1", grain=9)
    with gm.config(threads=3):
        found = gm.measure_labels(labels, labels, properties=properties_in(2), axes=(1, 2))
    assert_alike(found, image_by_image(labels, labels, (1, 2), properties=properties_in(2)))


@pytest.mark.parametrize("spare", [0, 10**4], ids=["more than the guess", "fewer"])
def test_many_rows_on_a_gpu_have_the_same_bits_on_every_run(spare, monkeypatch):
    monkeypatch.setattr(cuda_table, "_SPARE_LABELS", spare)
    monkeypatch.setattr(cuda_table, "_LEAST_SORTED_ON_DEVICE", 100)
    labels = np.random.default_rng(0).integers(-2, 2, (150, 3, 4, 5), "i1")
    image = floats(labels.shape)
    options = {"properties": properties_in(3), "axes": (1, 2, 3)}
    seen = set()
    for schedule in range(3):
        if device.is_simulated():
            cupy.simulator.seed(schedule)
        table = gm.measure_labels(labels, image, backend="cuda", **options)
        seen.add(b"".join(column.tobytes() for column in table.values()))
    assert len(seen) == 1
    assert_alike(table, gm.measure_labels(labels, image, backend="reference", **options))


@pytest.mark.simulated
def test_a_batch_takes_no_more_launches_than_one_image():
    labels = cupy.asarray(np.ones((200, 4, 4), "i4"))
    with cupy.simulator.trace() as counts:
        gm.measure_labels(labels, axes=(1, 2))
    assert [name for name, _ in counts.runs] == ["measure_runs", "measure_shapes"]


def test_the_labels_kind_comes_back():
    labels = samples.labels((9, 11, 3))
    options = {"properties": ["surface", "axis_lengths", "mean"], "flat": True}
    expected = gm.measure_labels(labels, labels, axes=(0, 1), **options)

    found = gm.measure_labels(*[cupy.asarray(labels)] * 2, axes=(0, 1), **options)
    assert_alike({name: column.get() for name, column in found.items()}, expected)
    named = xr.DataArray(labels, dims=("y", "x", "time"))
    assert_alike(gm.measure_labels(named, named.T, axes=("y", "x"), **options), expected)
    assert "each image" in str(gm.explain(gm.measure_labels, named, axes=("y", "x")))


@pytest.mark.parametrize("library", ["torch", "jax.numpy", "array_api_strict"])
@pytest.mark.parametrize("axes", [(2, 0), (0, 1, 2)], ids=str)
def test_other_libraries_get_their_own_columns(library, axes):
    labels = samples.labels((9, 3, 11))
    given = optional.module(library).asarray(labels)
    options = {"properties": ["box", "volume", "axis_lengths"], "axes": axes}
    found = gm.measure_labels(given, **options)
    for name, column in gm.measure_labels(labels, **options).items():
        assert type(found[name]) is type(given)
        np.testing.assert_allclose(np.from_dlpack(found[name]), column, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": (1, 3)}, "axes must name"),
        ({"axes": (1, 1)}, "must not repeat"),
        ({"axes": (1, 2), "sampling": (1, 1, 1)}, "each of 2 axes"),
        ({"axes": 1, "properties": ["surface"]}, "2 or 3 axes, got 1"),
        ({"properties": ["perimeter"]}, "for a stack"),
    ],
)
def test_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gm.measure_labels(np.ones((2, 3, 4), int), **options)


@pytest.mark.parametrize("axes", [None, (2, 1)])
def test_each_column_is_contiguous_so_that_jax_takes_it(backend, axes):
    labels = samples.labels((3, 8, 9), "i4")
    properties = properties_in(3 if axes is None else 2)
    for image in (labels, np.stack([labels, labels], axis=-1)):
        table = gm.measure_labels(labels, image, properties=properties, axes=axes, backend=backend)
        assert [name for name, column in table.items() if not column.flags.c_contiguous] == []
    given = optional.module("jax.numpy").array([1, 0, 2, 2])
    assert gm.measure_labels(given)["size"].tolist() == [1, 2]
