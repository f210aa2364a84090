"""Dask arrays: the cost of chunking, dask-image, and a volume far larger than the workers."""

import os
import re
import time
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from dask_image import ndmorph
from distributed import Client, LocalCluster

import gpumorph as gm
from bench import images
from examples import large_volume
from gpumorph.footprints.masks import region


@pytest.fixture(autouse=True)
def _two_threads():
    # A cluster leaves OMP_NUM_THREADS=1 behind, which would hobble the peers that come later.
    with dask.config.set(num_workers=2), mock.patch.dict(os.environ):
        yield


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_against_memory(race, dtype):
    image = np.tile(images.photograph((2048, 2048), dtype), (4, 4))
    chunked = da.from_array(image, 4096, name=False)
    calls = {
        "gpumorph on Dask": lambda: gm.opening(chunked, gm.disk(10)).compute(),
        "in memory": lambda: gm.opening(image, gm.disk(10)),
    }
    race("Dask", f"opening by disk 10, {dtype}, 8192x8192 in 4 chunks", calls, 0.5)


def test_against_dask_image(race):
    mask, ball = da.from_array(images.volume("bool"), (99, 117, 189)), np.asarray(gm.ball(5))
    calls = {
        "gpumorph on Dask": lambda: gm.opening(mask, ball, mode="constant").compute(),
        "dask-image": lambda: ndmorph.binary_opening(mask, ball).compute(),
    }
    race("Dask", "opening by ball 5, bool, 197x233x189 in 4 chunks", calls, 10)


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="reads peak memory from /proc")
@pytest.mark.filterwarnings("ignore")
def test_larger_than_memory(figure, tmp_path):
    brain, repeats, limit = images.volume("uint16")[:192, :232, :188], (8, 6, 6), 560
    shape = tuple(np.multiply(brain.shape, repeats).tolist())
    # A task holds its chunk several times over, and Dask keeps the neighbours, so chunks are small.
    stored = zarr.create_array(tmp_path / "in", shape=shape, chunks=(96, 116, 188), dtype="uint16")
    for place in np.ndindex(repeats):
        stored[region(np.multiply(place, brain.shape).tolist(), brain.shape)] = brain
    gm.fill_holes(gm.white_tophat(brain, gm.box(15, 15, 15)) > 9000)  # Compiling takes memory too.

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=f"{limit}MiB", **options)
    with cluster, Client(cluster) as client:
        workers, start = client.run(os.getpid), time.perf_counter()
        large_volume.segment(str(tmp_path / "in"), str(tmp_path / "out"), 9000)
        elapsed = time.perf_counter() - start
        assert client.run(os.getpid) == workers  # None was restarted.
        statuses = [Path(f"/proc/{pid}/status").read_text() for pid in workers.values()]
        peak = max(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) for status in statuses) / 1024

    # The brains lie apart, so the middle of three by three by three stands for any inner one.
    few = gm.fill_holes(gm.white_tophat(np.tile(brain, (3, 3, 3)), gm.box(15, 15, 15)) > 9000)
    middle = tuple(slice(size, 2 * size) for size in brain.shape)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "out/filled")[middle], few[middle])
    columns = {"volume, MiB": stored.nbytes / 2**20, "limit of both workers, MiB": 2 * limit}
    columns |= {"peak of either worker, MiB": peak, "seconds": elapsed}
    figure(
        "Larger than memory",
        f"top-hat and fill holes, uint16 {'x'.join(map(str, shape))}",
        **columns,
    )
