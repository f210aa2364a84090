"""The CUDA backend's way of measuring: its walks, its teams, and a table whose size is a guess."""

from unittest import mock

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.backend.cuda.measure import launches, walks
from gpumorph.backend.cuda.measure import table as cuda_table
from gpumorph.backend.shared import tables
from gpumorph.planning.measure.step import Measure, properties_in
from tests.support import device, hostile_labels, samples
from tests.support.measures import assert_alike

_STEMS = "runs shapes scatter rims exits ends values sums moments squares positions"
KERNELS = {f"measure_{stem}" for stem in _STEMS.split()}
SHAPES = [
    (1,),
    (1500,),
    (32, 32),
    (33, 70),
    (65, 31),
    (400, 3),
    (3, 400),
    (17, 5, 9),
    (2, 35, 33),
    (3, 4, 100),
    (2,) * 7,
]


def noise(shape, count):
    return np.random.default_rng(0).integers(0, count, shape)


def floats(shape):
    return np.random.default_rng(1).uniform(1, 2, shape)


def checked(labels, image, properties=None, schedule=0):
    """Return the device's table, after comparing it with the reference."""
    if device.is_simulated():
        cupy.simulator.seed(schedule)
    properties = properties or properties_in(labels.ndim)
    found = gm.measure_labels(labels, image, properties=properties, backend="cuda")
    expected = gm.measure_labels(labels, image, properties=properties, backend="reference")
    assert_alike(found, expected)
    return found


def launched(counts):
    return [name for name, _ in counts.runs]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_walks_along_any_axis(shape):
    for schedule, labels in enumerate([samples.labels(shape, "i4", values=5), noise(shape, 4)]):
        checked(labels, floats((*shape, 2)), schedule=schedule)


def test_the_divisions_that_huge_images_take(monkeypatch):
    monkeypatch.setattr(walks, "_DIVISOR_LIMIT", 0)
    with device.without_history():
        for shape in ((33, 70), (17, 5, 9)):
            checked(noise(shape, 4), floats(shape))


@pytest.mark.simulated
def test_all_kernels_run_and_sixteen_warps_of_each_fit():
    for dtype in ("i1", "i2", "i4", "i8"):
        labels = noise((40, 40), 3).astype(dtype)
        with cupy.simulator.trace() as counts:
            checked(labels, floats(labels.shape).astype(f"f{max(labels.itemsize, 2)}"))
            checked(labels, None, ["size"])
        assert set(launched(counts)) == KERNELS
        assert min(counts.fitting) >= 2


@pytest.mark.parametrize("name", properties_in(2))
def test_each_property_alone(name):
    labels = samples.labels((40, 50), "u2", values=9)
    checked(labels, floats(labels.shape), [name])
    checked(labels, noise(labels.shape, 200).astype("u1") + 1, [name])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4"])
def test_a_whole_tile_of_extreme_integers_is_summed_exactly(dtype):
    labels = np.ones((64, 32), "u1")
    labels[32:] = 2
    limits = np.iinfo(dtype)
    image = np.where(labels == 1, limits.min, limits.max).astype(dtype)
    checked(labels, image, ["sum", "min", "max", "std"])


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "u4", "i8"])
def test_zero_as_a_label(dtype):
    numbers = noise((45, 40), 3)
    # A mask gets true bytes other than 1.
    labels = numbers.astype("u1").view(bool) if dtype == "?" else numbers.astype(dtype)
    image = floats((*labels.shape, 1))
    names = ("size", "box", "covariance", "mean", "argmax")
    step = Measure(
        sources=(0, 1), dtype=labels.dtype, properties=names, sampling=(1, 1), zeros=True
    )
    found, expected = (
        tables.finished(step, dispatch.load(name).table(step, labels, image), has_channels=False)
        for name in ("cuda", "reference")
    )
    assert_alike(found, expected)


MANY = {
    "each pixel its own": np.random.default_rng(0).permutation(3000).reshape(50, 60),
    "huge": noise((50, 60), 2000) << 43,
    "of both signs": (noise((50, 60), 4000) - 2000).astype("i2"),
    "all over uint64": noise((50, 60), 2048).astype("u8") << np.uint64(53),
}


@pytest.mark.parametrize("content", MANY)
def test_more_labels_than_the_guess(content, monkeypatch):
    monkeypatch.setattr(cuda_table, "_LEAST_SORTED_ON_DEVICE", 1000)
    labels = MANY[content]
    seen = set()
    for schedule in range(2):
        with device.trace() as counts:
            table = checked(labels, floats(labels.shape), properties_in(3), schedule)
        assert counts is None or launched(counts).count("measure_runs") == 2
        seen.add(b"".join(column.tobytes() for column in table.values()))
    assert len(seen) == 1


@pytest.mark.parametrize("beyond", [-1, 0, 1])
def test_as_many_labels_as_the_guess(beyond, monkeypatch):
    """One warp meets all labels in one round, so only their count shows that they are too many."""
    monkeypatch.setattr(cuda_table, "_SPARE_LABELS", 0)
    guess = 32**2 // cuda_table._PIXELS_PER_LABEL
    labels = 1 + np.indices((32, 32))[1] % (guess + beyond)
    checked(labels, None, ["size", "box"])


def test_a_search_that_gives_up_in_a_table_with_room(monkeypatch):
    monkeypatch.setattr(cuda_table, "_MOST_PROBES", 1)
    checked(noise((40, 40), 300), None, ["size", "box"])


@pytest.mark.parametrize("count", [6, 7, 8, 9])
def test_a_table_that_ends_near_the_end_of_the_first_copy(count, monkeypatch):
    row_bytes = 16  # a label and its size
    monkeypatch.setattr(cuda_table, "_MOST_FIRST_BYTES", 7 * row_bytes)
    checked(noise((40, 40), count + 1).astype("u8") << np.uint64(60), None, ["size"])


@pytest.mark.simulated
def test_a_repeated_call_waits_once_and_writes_no_program():
    labels = cupy.asarray(hostile_labels.specks(256))
    names = [name for name in properties_in(2) if name != "convex_size"]
    table = gm.measure_labels(labels, labels, properties=names)
    with mock.patch.object(launches, "Program") as program, cupy.simulator.trace() as counts:
        gm.measure_labels(labels, labels, properties=names)
    assert not program.called
    assert counts.syncs == 1
    assert counts.uploads == len(table)  # Only the finished columns go to the device.


@pytest.mark.simulated
def test_ordinary_labels_take_few_instructions():
    labels = cupy.asarray(hostile_labels.blobs(256))
    with cupy.simulator.trace(instructions=True) as counts:
        gm.measure_labels(labels, labels)
    assert 32 * counts.instructions / labels.size < 120


@pytest.mark.simulated
@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_are_added_to_once_in_each_tile(axis):
    labels = cupy.asarray(1 + np.indices((128, 128))[axis] % 2)
    with cupy.simulator.trace() as counts:
        gm.measure_labels(labels)
    assert dict(counts.runs)["measure_shapes"].hottest == labels.size // 32**2


@pytest.mark.parametrize("intruder", [7, 0])
def test_labels_that_change_between_two_launches_do_not_hang_the_device(intruder):
    labels = cupy.ones((1, 1), np.int32)
    measure = cuda_table._Call._measure

    def after_a_change(*arguments):
        labels[0, 0] = intruder
        measure(*arguments)

    with mock.patch.object(cuda_table._Call, "_measure", after_a_change):
        found = gm.measure_labels(labels, properties=["size", "covariance"])
    assert found["label"].tolist() == [1]


def test_positions_whose_sum_could_overflow_are_refused(monkeypatch):
    monkeypatch.setattr(cuda_table, "_POSITION_SUM_LIMIT", 100 * 100)
    labels = cupy.ones(100, np.int32)
    with pytest.raises(ValueError, match="Dask"):
        gm.measure_labels(labels, properties=["centroid"])
    assert gm.measure_labels(labels, properties=["size"])["size"].tolist() == [100]
