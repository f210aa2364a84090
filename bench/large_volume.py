"""Time examples/large_volume.py in a fresh process, and print its figures as JSON.

Usage: python -m bench.large_volume {memory,threads,cluster} FOLDER

FOLDER has the volume as in.zarr. Peak memory is read from /proc, so this needs Linux.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import zarr
from distributed import Client, LocalCluster

import gpumorph as gm
from examples import large_volume

LEVEL = 1000
WORKER_MEMORY = "512MiB"


def peak_mib(process: int) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def in_memory(folder: Path) -> dict:
    volume = zarr.open_array(folder / "in.zarr")[:]
    start = time.perf_counter()
    labels = large_volume.grains(volume, LEVEL)
    table = gm.measure_labels(labels, volume, properties=["size", "centroid", "mean"])
    return figures(table, time.perf_counter() - start, os.getpid())


def in_chunks(folder: Path, *processes: int) -> dict:
    source = str(folder / "in.zarr")
    start = time.perf_counter()
    table = large_volume.segment(source, str(folder / "out.zarr"), LEVEL, scratch=str(folder))
    found = figures(table, time.perf_counter() - start, *processes)

    # Only the source's reading and the result's writing count here, and not the scratch folder's.
    labels = da.from_zarr(folder / "out.zarr")
    found["reading and writing, s"] = (
        seconds(da.from_zarr(source).max().compute)
        + seconds(lambda: labels.to_zarr(folder / "copy.zarr"))
        - seconds(labels.max().compute)
    )
    return found


def on_a_cluster(folder: Path) -> dict:
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=WORKER_MEMORY, **options)
    with cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        found = in_chunks(folder, *workers.values())
        assert client.run(os.getpid) == workers  # None was restarted.
    return found


def seconds(call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def figures(table: dict, elapsed: float, *processes: int) -> dict:
    sizes, counts = np.unique(table["size"], return_counts=True)
    return {
        "sizes": sizes.tolist(),
        "counts": counts.tolist(),
        "seconds": elapsed,
        "peak, MiB": max(map(peak_mib, processes)),
    }


if __name__ == "__main__":
    ways = {
        "memory": in_memory,
        "threads": lambda folder: in_chunks(folder, os.getpid()),
        "cluster": on_a_cluster,
    }
    with dask.config.set(num_workers=2), gm.config(threads=2):
        print(json.dumps(ways[sys.argv[1]](Path(sys.argv[2]))))
