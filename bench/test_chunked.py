"""Dask arrays: the cost of chunking, dask-image, and a volume far larger than the workers."""

import json
import math
import os
import shutil
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from dask_image import ndmorph

import gpumorph as gm
from bench import images
from examples import large_volume
from tests.support import process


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


def sample_of_grains():
    """Return a noisy scan of a porous solid. Its dark frame keeps copies of it apart."""
    solid = np.pad(images.porous(164), 3)
    noise = np.random.default_rng(0).normal(0, 100, solid.shape)
    return (np.where(solid, 1500, 500) + noise).clip(0).astype("uint16")


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="reads peak memory from /proc")
@pytest.mark.parametrize(
    ("copies", "way"),
    [
        ((3, 3, 3), "memory"),
        ((3, 3, 3), "threads"),
        ((3, 3, 3), "cluster"),
        ((6, 7, 7), "threads"),
        ((6, 7, 7), "cluster"),
    ],
    ids=lambda value: value if isinstance(value, str) else str(math.prod(value)),
)
def test_a_whole_segmentation(figure, tmp_path, copies, way):
    """The larger volume needs 45 GB on the disk of the temporary folder."""
    sample = sample_of_grains()
    volume = da.tile(da.from_array(sample, -1), copies).rechunk(128)
    volume.to_zarr(tmp_path / "in.zarr")
    # This also compiles the kernels, which would take memory of its own.
    labels = large_volume.grains(sample, 1000)
    sizes, counts = np.unique(gm.measure_labels(labels)["size"], return_counts=True)

    try:
        found = json.loads(process.python("-m", "bench.large_volume", way, tmp_path))
    finally:
        shutil.rmtree(tmp_path)
    assert found.pop("sizes") == sizes.tolist()
    assert found.pop("counts") == (counts * math.prod(copies)).tolist()
    where = {"memory": "in memory", "threads": "on 2 threads", "cluster": "on 2 workers of 512 MiB"}
    figure("Larger than memory", f"{volume.nbytes / 2**20:.0f} MiB, {where[way]}", **found)
