"""Part and measure the grains of a volume that need not fit in memory, from Zarr to Zarr.

Usage: python examples/large_volume.py IN.zarr OUT.zarr [--level 1000] [--scratch FOLDER]
"""

import argparse
from pathlib import Path

import dask.array as da
import numpy as np

import gpumorph as gm

LEAST_VOXELS = 100  # in a grain
LARGEST_RADIUS = 12  # of a neck between grains, in voxels


def grains(volume: da.Array, level: float) -> da.Array:
    """Return a label for each bright grain. The same lines serve an array in memory."""
    mask = gm.median_filter(volume, gm.ball(1)) > level
    mask = gm.remove_small_objects(gm.fill_holes(mask), LEAST_VOXELS)
    depth = gm.distance_transform(mask, max_distance=LARGEST_RADIUS)
    markers = gm.label(gm.extended_maxima(depth, 1))
    return gm.watershed(-depth, markers, mask=mask)


def segment(source: str, target: str, level: float, scratch: str = ".") -> dict[str, np.ndarray]:
    """Write the labels of the grains, and return their table."""
    with gm.config(scratch=scratch, progress=True):
        volume = da.from_zarr(source)
        labels = grains(volume, level)
        labels.to_zarr(target)
        return gm.measure_labels(labels, volume, properties=["size", "centroid", "mean"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--level", type=float, default=1000, help="grains are brighter than this")
    parser.add_argument("--scratch", default=".", help="needs room for 30 bytes a voxel")
    arguments = parser.parse_args()
    if Path(arguments.target).exists():  # Zarr would say so only after all the work.
        parser.error(f"{arguments.target} exists already")
    table = segment(**vars(arguments))
    print(f"{len(table['label'])} grains, of {table['size'].sum()} voxels in all")
