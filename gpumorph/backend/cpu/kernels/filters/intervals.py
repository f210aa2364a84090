"""The kernels of `gpumorph.backend.cpu.filters.intervals`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import codec_of
from gpumorph.backend.cpu.kernels.filters.rows import Border
from gpumorph.backend.cpu.kernels.filters.tiling import locate_plane, read_tile, tile_span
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
    jit.compact()
    job = jobs[0]
    rank = len(axes)
    codec = codec_of(job, 0)
    border = Border(job.mode, job.outside)
    line = axes[rank - 2].stride
    pitch = axes[rank - 2].table_stride
    stride = job.stride
    density = scratch[job.table :].view(np.int32)
    flip = job.flip
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        y0, height = tile_span(axes, rank - 2, item)
        x0, size = tile_span(axes, rank - 1, item)
        corner = y0 * line + x0 * job.channels
        size = size * job.channels
        # Runs go on across the ends of rows, but no interval asks about that far back.
        valid = read_tile(source, axes, item, border, codec, scratch, 0)
        run = 0
        for x in range(valid):
            if stride > 1:
                run = density[x - stride] if x >= stride else 0
            density[x] = run = (run + 1) * (scratch[x] & 1)

        plane = 0
        while True:
            to, at = locate_plane(axes, item, plane, 0, job.mode)
            if at < 0:
                break
            to = to + corner
            plane = plane + 1
            for _ in range(height):
                for x in range(size):
                    fitting = 0
                    while (
                        fitting < len(ends) and density[at + x + ends[fitting]] >= lengths[fitting]
                    ):
                        fitting += 1
                    target[to + x] = ((fitting == len(ends)) ^ flip) & 1
                to = to + line
                at = at + pitch
