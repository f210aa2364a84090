"""Dask arrays give the in-memory values for any chunking."""

import os
import signal
import threading
import time

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cpu import threads
from tests.support import clusters, optional, process, samples
from tests.support.samples import MODES, assert_same

dask = pytest.importorskip("dask")
da = optional.module("dask.array")
callbacks = optional.module("dask.callbacks")
IMAGE = samples.image((17, 23), "f4", nan=0.02)
MASK = samples.image((17, 23), bool, density=0.7)
LOPSIDED = samples.footprint((3, 5), 4)
CHUNKINGS = {"even": (6, 8), "uneven": ((1, 0, 13, 3), (2, 20, 1)), "rows": (4, -1), "one": -1}

CALLS = {
    "top-hat": lambda x, _: gm.white_tophat(x, gm.disk(2), nan_policy="omit"),
    "gradient": lambda x, _: gm.gradient(x, LOPSIDED, iterations=2, mode="mirror"),
    "heights": lambda x, _: gm.closing(x, samples.footprint((2, 3), heights=9)),
    "along one axis": lambda x, _: gm.opening(x, gm.box(6), axes=0, mode="wrap"),
    "until stable": lambda _, m: gm.erode(m, [[1, 1]], iterations=10**9),
    "forced": lambda _, m: gm.dilate(m, gm.disk(2), method="distance", mode="wrap"),
    "lattice": lambda x, _: gm.infimum(x, gm.negate(x)),
    "hit or miss": lambda _, m: gm.hit_or_miss(m, [[1, -1]]),
    "geodesic": lambda x, _: gm.geodesic_erode(gm.dilate(x), x, iterations=3),
    "isotropic": lambda _, m: gm.isotropic_closing(~m, 1.5, sampling=(1, 0.5), method="distance"),
    "reconstruct": lambda x, _: gm.reconstruct(gm.erode(x), x, connectivity=LOPSIDED),
    "opening by reconstruction": lambda x, _: gm.opening_by_reconstruction(x, gm.box(2, 2)),
    "fill grey holes": lambda x, _: gm.fill_holes(x),
    "fill holes": lambda _, m: gm.fill_holes(m),
    "clear border": lambda _, m: gm.clear_border(m, axes=1),
    "regional minima": lambda x, _: gm.regional_minima(x),
    "h-maxima": lambda x, _: gm.h_maxima(x, 150),
    "h-minima of each row": lambda x, _: gm.h_minima(x, 400, axes=1),
    "distances": lambda _, m: gm.distance_transform(m, dtype="f2"),
    "indices": lambda _, m: gm.distance_transform(m, metric="chessboard", return_indices=True)[1],
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("chunking", CHUNKINGS)
def test_any_chunking(name, chunking):
    image, mask = (da.from_array(array, CHUNKINGS[chunking]) for array in (IMAGE, MASK))
    result = CALLS[name](image, mask)
    assert result.chunks[-2:] == image.chunks
    assert result.dtype == CALLS[name](IMAGE, MASK).dtype
    assert_same(result.compute(), CALLS[name](IMAGE, MASK))


@pytest.mark.parametrize("name", [name for name in CALLS if name != "isotropic"])
def test_cupy_chunks_stay_on_the_device(name):
    image, mask = (
        da.from_array(a, (9, 12)).map_blocks(cupy.asarray, meta=cupy.empty((0, 0), a.dtype))
        for a in (IMAGE, MASK)
    )
    result = CALLS[name](image, mask)
    assert gm.explain(gm.erode, image).backend == "cuda"
    assert isinstance(result._meta, cupy.ndarray)
    assert_same(result.compute().get(), CALLS[name](IMAGE, MASK))


@pytest.mark.parametrize("mode", MODES)
def test_modes_act_at_the_arrays_edge_even_with_chunks_of_one_element(mode):
    for image, footprint in [
        (IMAGE[0], gm.box(5)),
        (IMAGE[:9, :14], LOPSIDED),
        (IMAGE[:4, :3], samples.footprint((13, 9), density=0.1)),
    ]:
        options = {"mode": mode, "cval": 7}
        result = gm.closing(da.from_array(image, 1), footprint, **options)
        assert_same(result.compute(), gm.closing(image, footprint, **options))


def test_a_path_that_winds_through_the_chunks_revisits_only_those_on_it():
    path = np.pad(samples.spiral(15), (0, 15))
    solved = []
    with callbacks.Callback(pretask=lambda key, *_: solved.append("faces" in key[0] and key[1:])):
        result = gm.reconstruct(np.pad([[True]], (0, 29)), da.from_array(path, 5), connectivity=1)
    assert_same(result.compute(), path)
    assert solved.count((5, 5)) == 1 < solved.count((0, 0))


def test_lazy_with_readable_names_and_one_exchange_of_halos():
    def never(chunk):
        raise AssertionError

    image = da.from_array(IMAGE, 8).map_blocks(never, meta=IMAGE[:0])
    layers = [dask.utils.key_split(name) for name in gm.white_tophat(image).dask.layers]
    assert layers.count("overlap") == 1
    assert any(name.startswith("gpumorph-erode-dilate") for name in layers)
    for name in ("hit or miss", "geodesic", "isotropic", "distances"):
        CALLS[name](image, image > 0)


def test_inputs_are_aligned_and_odd_ones_accepted():
    first, second = da.from_array(IMAGE.astype(">f4"), 5), da.from_array(-IMAGE, (7, 3))
    result = gm.supremum(first, second)
    assert (result.chunks, result.dtype) == (first.chunks, first.dtype)
    np.testing.assert_array_equal(result.compute(), np.abs(IMAGE))
    assert_same(gm.fill_holes(da.zeros((0, 4), chunks=2)).compute(), np.zeros((0, 4)))


def test_threads_do_not_multiply(monkeypatch):
    teams, count = [], threads.count
    monkeypatch.setattr(threads, "count", lambda work: teams.append(count(work)) or teams[-1])
    gm.distance_transform(gm.erode(da.ones((3000, 3000), chunks=1500))).compute()
    assert set(teams) == {1}


def test_refused():
    image = da.from_array(IMAGE, 5)
    with pytest.raises(ValueError, match=r"unknown chunk sizes.*compute_chunk_sizes"):
        gm.erode(image[image > 0])
    with pytest.raises(TypeError, match=r"out cannot be used.*Dask"):
        gm.erode(image, out=np.empty_like(IMAGE))
    with pytest.raises(ValueError, match="must have the shape"):
        gm.reconstruct(image[1:], image)


@clusters.noisy
def test_a_cluster_gives_exact_results_although_a_worker_is_killed(tmp_path):
    started = tmp_path / "started"

    def slow(chunk):
        if not started.exists():
            started.write_text(str(os.getpid()))
        time.sleep(0.05)
        return chunk

    def kill_the_first_to_start():
        deadline = time.monotonic() + 60
        while not (started.exists() and started.read_text()) and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.2)
        killed.append(int(started.read_text()))
        if killed[0] in workers:
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    with clusters.of_two(tmp_path) as client:
        image, mask = da.from_array(IMAGE, 6), da.from_array(MASK, 6)
        for name in ("top-hat", "h-maxima", "indices"):
            assert_same(CALLS[name](image, mask).compute(), CALLS[name](IMAGE, MASK))
        workers, killed = set(client.run(os.getpid).values()), []
        killer = threading.Thread(target=kill_the_first_to_start)
        killer.start()
        result = gm.fill_holes(gm.dilate(image.map_blocks(slow, meta=IMAGE[:0]))).compute()
        killer.join()
        assert killed[0] in workers - set(client.run(os.getpid).values())
    assert_same(result, gm.fill_holes(gm.dilate(IMAGE)))


NAMED = """
    import dask.array as da
    import gpumorph as gm
    x = da.from_array(np.arange(120, dtype="u1").reshape(10, 12) % 5, 4)
    calls = [
        lambda n: gm.opening(x, gm.disk(n)),
        lambda n: gm.h_maxima(x, n),
        lambda n: gm.fill_holes(x, connectivity=n),
        lambda n: gm.distance_transform(x, sampling=n, return_indices=True)[1],
        lambda n: gm.label(x, connectivity=n),
        lambda n: gm.remove_small_objects(x, n),
        lambda n: gm.expand_labels(x, n),
        lambda n: gm.label_distances(x, sampling=n),
    ]
    for call in calls:
        first = call(1)
        first.compute()
        assert first.name == call(1).name != call(2).name
        print(first.name)
"""


def test_equal_calls_give_equal_task_names_in_any_process():
    assert process.script(NAMED, PYTHONHASHSEED="1") == process.script(NAMED, PYTHONHASHSEED="2")


def test_objects_across_chunks_on_a_device():
    labels = samples.labels((20, 30), "u2", density=0.8)
    chunked = da.from_array(cupy.asarray(labels), (9, 11), asarray=False)
    for operator in (gm.label, gm.keep_largest, gm.fill_label_holes, gm.label_distances):
        assert_same(operator(chunked).compute().get(), operator(labels))


@pytest.mark.parametrize("real", ["int32", "uint8", "float64"])
@pytest.mark.parametrize("operator", [gm.dilate, gm.fill_holes, gm.label])
def test_chunks_of_another_dtype_than_declared_are_refused(operator, real):
    careless = da.from_array(np.array([0, 1, 0, 0, 0, 0], real), 3).map_blocks(np.copy, dtype="f4")
    with pytest.raises(TypeError, match=f"declared float32, but a chunk of it is {real}"):
        operator(careless).compute()
