"""`config(scratch=...)`: the same values, each computed once, with no chunk left in memory."""

import collections
import contextlib
import os
import signal
import threading
import warnings
from unittest import mock

import cupy
import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from tests.support import clusters, every_operator, optional, process, samples
from tests.support.samples import MODES, assert_same

dask = pytest.importorskip("dask")
da = optional.module("dask.array")
callbacks = optional.module("dask.callbacks")
zarr = optional.module("zarr")

from examples import large_volume  # noqa: E402
from gpumorph.backend.chunked import faces  # noqa: E402
from gpumorph.backend.chunked.worker import Worker  # noqa: E402

IMAGE = samples.terrain((30, 40), "u1")
NOISE = np.random.default_rng(0).standard_normal((40, 48, 56))
VOLUME = np.where(ndimage.gaussian_filter(NOISE, 3) > 0, 1500, 500).astype("u2")


@pytest.fixture
def folder(tmp_path):
    """Work within a block, with even the smallest faces in files, and give its parent folder."""
    with gm.config(scratch=tmp_path), mock.patch.object(faces, "_MOST_BYTES_WITHOUT_A_FILE", 0):
        yield tmp_path


def counted(image, chunks):
    """Return the image in chunks, and how often each has been read."""
    reads = collections.Counter()

    def read(chunk, block_id=None):
        reads[block_id] += 1
        return chunk.copy()

    return da.from_array(image, chunks).map_blocks(read, meta=image[:0]), reads


@pytest.mark.parametrize("name", every_operator.OPERATORS)
def test_each_operator_gives_its_values(name, folder):
    call = every_operator.CALLS[name]
    chunked = da.from_array(every_operator.IMAGE, (5, 6))
    every_operator.assert_gives(dask.compute(call(chunked))[0], call, every_operator.IMAGE)


def random_chunks(rng, shape):
    cuts = [np.sort(rng.integers(0, length + 1, rng.integers(4))) for length in shape]
    return tuple(tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, shape, strict=True))


@pytest.mark.parametrize("has_scratch", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_random_chunks_and_connectivities(seed, has_scratch, tmp_path):
    rng = np.random.default_rng(seed)
    shape = [(40,), (23, 31), (23, 31), (9, 12, 14)][seed % 4]
    image = rng.integers(0, rng.choice([2, 4, 50]), shape).astype(rng.choice([">i2", "u1", "f4"]))
    if image.dtype.kind == "f":
        image[rng.random(shape) < 0.05] = np.nan
    markers = (rng.random(shape) < 0.02) * rng.integers(-3, 9, shape)
    mask = rng.random(shape) < 0.9
    sparse = samples.footprint((5,) * len(shape), seed, density=0.15)
    near = [1, len(shape), np.asarray(sparse) | np.flip(np.asarray(sparse))][seed % 3]

    def results(image, markers, mask):
        yield gm.watershed(image, markers, mask=mask, connectivity=near, lines=seed % 5 == 0)
        yield gm.watershed(image, markers, connectivity=near)
        yield gm.reconstruct(gm.erode(image, nan_policy="omit"), image, connectivity=sparse)
        yield gm.h_minima(image, 1, connectivity=near, axes=None)
        yield gm.closing(image, sparse, mode=MODES[seed % len(MODES)])
        yield from gm.distance_transform(mask, return_indices=True)

    given = (image, markers, mask)
    with gm.config(scratch=tmp_path if has_scratch else None):
        chunked = [da.from_array(each, random_chunks(rng, shape)) for each in given]
        for found, expected in zip(results(*chunked), results(*given), strict=True):
            assert_same(found.compute(), expected)


def test_cupy_chunks_come_back_to_the_device(folder):
    chunked = da.from_array(cupy.asarray(IMAGE), (15, 20), asarray=False)
    found = gm.watershed(gm.gradient(chunked)).compute()
    assert_same(found.get(), gm.watershed(gm.gradient(IMAGE)))


@contextlib.contextmanager
def counting_steps():
    """Yield how often each kind of step has run on a chunk."""
    runs = collections.Counter()
    run = Worker.run

    def counting(worker, plan, *chunks):
        runs.update(step.primitive for step in plan.steps)
        return run(worker, plan, *chunks)

    with mock.patch.object(Worker, "run", counting):
        yield runs


def test_a_lazy_result_behind_two_inputs_is_computed_once(folder):
    with counting_steps() as runs:
        smooth = gm.median_filter(da.from_array(IMAGE, 10))
        gm.label(smooth > 100)
        gm.label(smooth < 50)
    assert runs["ranks.quantile"] == smooth.npartitions


def test_the_inputs_of_a_call_share_one_reading_of_their_source(folder):
    image, reads = counted(IMAGE, 10)
    found = gm.watershed(255 - image, (image > 200).astype("i4"), mask=image > 50).compute()
    assert_same(found, gm.watershed(255 - IMAGE, (IMAGE > 200).astype("i4"), mask=IMAGE > 50))
    assert set(reads.values()) == {1}


def test_the_source_is_read_once_and_each_intermediate_computed_once(folder):
    volume, reads = counted(VOLUME, 20)
    with counting_steps() as runs:
        labels = large_volume.grains(volume, 1000)
        table = gm.measure_labels(labels, volume)
        found = labels.compute()

    assert_same(found, large_volume.grains(VOLUME, 1000))
    assert table["size"].sum() == np.count_nonzero(found)
    assert set(reads.values()) == {1}
    assert runs["ranks.quantile"] == runs["distance.transform"] == volume.npartitions


def test_a_lazy_operator_stays_lazy_and_a_crop_of_it_computes_only_its_part(folder):
    image, reads = counted(IMAGE, 5)
    smooth = gm.median_filter(image)
    gm.distance_transform(smooth)
    assert not reads
    assert_same(
        gm.fill_holes(smooth[:5, :5]).compute(), gm.fill_holes(gm.median_filter(IMAGE)[:5, :5])
    )
    assert len(reads) == 4


@pytest.mark.parametrize("operator", [gm.extended_maxima, gm.remove_small_objects])
def test_only_the_input_and_the_result_stay_on_the_disk(folder, operator):
    image = da.from_array(IMAGE, 10)
    operator(image, 5)
    assert len(list(folder.glob("*/*"))) == 2 * image.npartitions


def test_no_file_is_read_by_ast_which_threads_can_break(folder):
    chunked = da.from_array(IMAGE, 10)
    expected = gm.watershed(IMAGE)
    with mock.patch("ast.literal_eval", side_effect=SystemError):
        assert_same(gm.watershed(chunked).compute(), expected)


def test_a_source_that_is_opened_again_is_read_again(folder):
    for image in (IMAGE, 255 - IMAGE):
        chunked = da.from_array(image, 10, name="the same name")
        assert_same(gm.fill_holes(chunked).compute(), gm.fill_holes(image))


@pytest.mark.parametrize("error", [None, ValueError, KeyboardInterrupt])
def test_its_own_subfolder_alone_is_removed(tmp_path, error):
    (tmp_path / "precious").write_text("data")

    def work():
        with gm.config(scratch=tmp_path):
            gm.label(da.from_array(IMAGE, 10))
            assert list(tmp_path.glob("gpumorph-*/*"))
            if error:
                raise error

    if error:
        with pytest.raises(error):
            work()
    else:
        work()
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("operator", [gm.label, gm.erode, gm.distance_transform])
def test_a_result_that_outlives_the_block_says_so(tmp_path, operator):
    with gm.config(scratch=tmp_path / "made" / "here"):
        result = operator(da.from_array(IMAGE, 10))
    with pytest.raises(RuntimeError, match=r"within the `with gpumorph.config\(scratch"):
        result.compute()
    assert not list((tmp_path / "made" / "here").iterdir())


def test_a_file_that_is_lost_names_the_folder(folder):
    result = gm.label(da.from_array(IMAGE, 10))
    for path in folder.glob("*/*"):
        path.unlink()
    with pytest.raises(FileNotFoundError, match="in the scratch folder"):
        result.compute()


def test_an_inner_block_can_do_without(folder):
    with gm.config(scratch=False):
        gm.label(da.from_array(IMAGE, 10)).compute()
    assert not list(folder.glob("*/*"))


def test_refused(tmp_path, folder):
    (tmp_path / "file").touch()
    for value, error in (
        (True, TypeError),
        ("s3://bucket", ValueError),
        (tmp_path / "file", NotADirectoryError),
    ):
        with pytest.raises(error, match="scratch must be"):
            gm.config(scratch=value)
    careless = da.from_array(IMAGE, 10).map_blocks(np.copy, dtype="f4")
    for operator in (gm.negate, gm.erode, gm.label):
        with pytest.raises(TypeError, match="declared float32"):
            operator(careless).compute()


def most_chunks_alive(operator):
    """Return the most results of whole chunks that were in memory at once, of 64."""
    chunk = 32
    image = np.resize(every_operator.IMAGE, (chunk, chunk))
    large = da.zeros((8 * chunk,) * 2, dtype=image.dtype, chunks=chunk)
    large = large.map_blocks(np.add, image)
    most = 0

    def after_a_task(key, result, graph, state, worker):
        nonlocal most
        held = [getattr(value, "size", 0) for value in state["cache"].values()]
        most = max(most, sum(size >= chunk * chunk // 2 for size in held))

    # Tasks that are fused would hide their results.
    plain = {"scheduler": "synchronous", "optimization.fuse.active": False}
    with dask.config.set(plain), callbacks.Callback(posttask=after_a_task):
        result = operator(large)
        result = result[0] if isinstance(result, tuple) else result
        dask.compute(result.max())
    return most


# Of 64 chunks in 8 rows, a halo in memory would keep more than a row.
FEW = 8
# The manual names the two calls that are left out here.
STREAMING = every_operator.CALLS | {
    "distance_transform": lambda x: gm.distance_transform(x > 9),
    "signed_distance": lambda x: gm.signed_distance(x > 9, max_distance=3),
    "measure_labels": lambda x: gm.measure_labels(x > 9, x, properties=["surface", "mean"])["mean"],
}


@pytest.mark.parametrize("name", [*every_operator.OPERATORS, "measure_labels"])
def test_no_chunk_stays_in_memory(name, tmp_path):
    with gm.config(scratch=tmp_path):
        assert most_chunks_alive(STREAMING[name]) <= FEW


@pytest.mark.parametrize("name", ["h_maxima", "fill_holes", "label", "keep_largest", "watershed"])
def test_these_keep_no_chunk_even_without_scratch(name):
    assert most_chunks_alive(every_operator.CALLS[name]) <= FEW


@pytest.mark.parametrize("name", ["opening", "distance_transform"])
def test_these_do_as_the_manual_says(name):
    assert most_chunks_alive(every_operator.CALLS[name]) > FEW


def test_a_long_graph_that_is_computed_often_draws_one_warning(tmp_path):
    image = da.from_array(np.tile(IMAGE, (40, 30)), 400)
    smooth = gm.median_filter(image)
    with pytest.warns(da.PerformanceWarning, match="h_maxima goes over.*scratch") as caught:
        gm.h_maxima(smooth, 9)
    assert [warning.filename for warning in caught] == [__file__]

    with warnings.catch_warnings(action="error"):
        gm.h_maxima(image, 9)
        gm.h_maxima(smooth.persist(), 9)
        gm.label(smooth)
        with gm.config(scratch=tmp_path):
            gm.h_maxima(smooth, 9)


@clusters.noisy
def test_a_worker_that_is_killed_midway_loses_nothing(tmp_path):
    parent = tmp_path / "scratch"
    is_over = threading.Event()

    def kill_during_the_first_flood(worker):
        while not is_over.wait(0.005):
            if len(list(parent.glob("*/*"))) > 3 * volume.npartitions:
                os.kill(worker, getattr(signal, "SIGKILL", signal.SIGTERM))
                return

    volume = da.from_array(VOLUME, 24)
    with clusters.of_two(tmp_path) as client, gm.config(scratch=parent):
        victim = min(client.run(os.getpid).values())
        killer = threading.Thread(target=kill_during_the_first_flood, args=[victim])
        killer.start()
        try:
            found = large_volume.grains(volume, 1000).compute()
        finally:
            is_over.set()
            killer.join()
        assert victim not in client.run(os.getpid).values()
    assert_same(found, large_volume.grains(VOLUME, 1000))


def test_the_zarr_example(tmp_path):
    pytest.importorskip("tqdm")
    zarr.create_array(tmp_path / "in.zarr", data=VOLUME, chunks=(20, 16, 32))
    paths = (tmp_path / "in.zarr", tmp_path / "out.zarr")
    printed = process.python("examples/large_volume.py", *paths, "--scratch", tmp_path)
    expected = large_volume.grains(VOLUME, 1000)
    assert_same(zarr.open_array(tmp_path / "out.zarr")[:], expected)
    assert printed.startswith(f"{expected.max()} grains")
