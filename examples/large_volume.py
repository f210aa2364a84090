"""Segment a volume that need not fit in memory: Zarr in, top-hat and fill_holes, Zarr out.

Usage: python examples/large_volume.py IN.zarr OUT.zarr [--level 1000]
"""

import argparse

import dask.array as da
from dask.diagnostics import ProgressBar

import gpumorph as gm


def segment(source: str, target: str, level: float) -> None:
    volume = da.from_zarr(source)
    bright = gm.white_tophat(volume, gm.box(15, 15, 15)) > level
    # Filling visits some chunks several times. Storing the mask spares it the top-hat each time.
    bright.to_zarr(f"{target}/bright")
    gm.fill_holes(da.from_zarr(f"{target}/bright")).to_zarr(f"{target}/filled")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--level", type=float, default=1000, help="threshold above the background")
    with ProgressBar():
        segment(**vars(parser.parse_args()))
