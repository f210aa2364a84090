"""Erosion of a mask by the density of its runs, tile by tile.

After Machado, Hashimoto and Lago, "Efficient binary erosion algorithm based on a
string-matching-like technique". A pixel's density is the length of the run that ends there. A
pixel costs at most one test for each interval (run) of the window.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import (
    WITHOUT_HALO,
    locate_plane,
    read_tile,
    tile_span,
)
from gpumorph.backend.cpu.kernels.lanes import claim


def apply(
    source: np.ndarray,
    target: np.ndarray,
    jobs: np.ndarray,
    axes: np.ndarray,
    ends: np.ndarray,
    lengths: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Filter the tiles that this thread claims.

    For each interval, `ends` has the offset of its last cell in the table, and `lengths` its
    length. `scratch` holds the tile's keys, and then a 32-bit density for each key.
    """
    jit.compact()
    job = jobs[0]
    rank = len(axes)
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    image_pitch = axes[rank - 2].stride
    table_pitch = axes[rank - 2].table_stride
    stride = job.stride
    density = scratch[job.table :].view(np.int32)
    flip = job.flip

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * image_pitch + x0 * job.channels
        size = size * job.channels
        valid = read_tile(source, axes, item, border, codec, scratch, 0)

        # Runs go on across the ends of rows, but no interval reaches that far back.
        run = 0
        for x in range(valid):
            if stride > 1:
                run = density[x - stride] if x >= stride else 0
            is_inside = scratch[x] & 1
            run = (run + 1) * is_inside  # A pixel outside the mask ends the run.
            density[x] = run

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, WITHOUT_HALO, job.mode)
            if at < 0:
                break
            to = to + corner
            plane = plane + 1
            for _ in range(height):
                for x in range(size):
                    # Count the intervals that fit, up to the first that does not.
                    fitting = 0
                    while (
                        fitting < len(ends) and density[at + x + ends[fitting]] >= lengths[fitting]
                    ):
                        fitting += 1
                    all_fit = fitting == len(ends)
                    target[to + x] = (all_fit ^ flip) & 1  # A dilation flips the result back.
                to = to + image_pitch
                at = at + table_pitch
