"""Copying an image and its limit into padded tables of keys, and the keys back into an image.

Each copy is one pass. `gpumorph.backend.cpu.padded` explains the tables, and describes the job.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import choose, codec_of, decode, encode, higher
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    lanes,
    load,
    load_first,
    lowest_key,
    splat,
    store,
    store_first,
)


@jit.helper
def row_place(axes: np.ndarray, row: int) -> int:
    """Return where a row of the image starts in the table, counted from the first pixel."""
    jit.compact()
    place = 0
    for axis in range(len(axes) - 2, 0, -1):
        place += row % axes[axis].length * axes[axis].stride
        row //= axes[axis].length
    return place + row * axes[0].stride


def read(
    image: np.ndarray,
    limit: np.ndarray,
    keys: np.ndarray,
    floors: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Fill the tables `keys` and `floors` for the batches of rows that this thread claims."""
    jit.compact()
    job = jobs[0]
    n_lanes = lanes(keys)
    size = axes[len(axes) - 1].length
    codec = codec_of(job, 0)
    limited = job.limited
    wall = splat(keys, job.wall)
    bottom = splat(keys, lowest_key(keys))

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            start = row * size
            place = job.origin + row_place(axes, row)
            for x in range(0, size, n_lanes):
                at = start + x
                if at + n_lanes <= len(image):
                    key = load(image, at)
                    floor = load(limit, at)
                else:
                    key = load_first(image, at, size - x)
                    floor = load_first(limit, at, size - x)
                key = encode(key, codec)
                floor = encode(floor, codec)

                if limited:
                    # No key starts below its floor. A key above `wall` is a NaN, and becomes its
                    # own floor, so that it never changes.
                    key = higher(key, floor)
                    floor = choose(higher(key, wall), wall, floor, key)
                else:
                    floor = bottom

                if x + n_lanes <= size:
                    store(keys, place + x, key)
                    store(floors, place + x, floor)
                else:
                    store_first(keys, place + x, key, size - x)
                    store_first(floors, place + x, floor, size - x)

            # Each row fills the margin up to the next row. The first also fills the one before it.
            following = job.origin + row_place(axes, row + 1) if row + 1 < job.rows else len(keys)
            margin_before = place if row == 0 else 0
            for begin, end in ((0, margin_before), (place + size, following)):
                for x in range(np.uint64(begin), np.uint64(end)):
                    keys[x], floors[x] = job.outside, ~lowest_key(keys)


def write(
    keys: np.ndarray,
    image: np.ndarray,
    axes: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Decode `keys` into `image`, for the batches of rows that this thread claims."""
    jit.compact()
    job = jobs[0]
    n_lanes = lanes(keys)
    size = axes[len(axes) - 1].length
    codec = codec_of(job, 0)

    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.batch, min((item + 1) * job.batch, job.rows)):
            start = row * size
            place = job.origin + row_place(axes, row)
            for x in range(0, size, n_lanes):
                pixels = decode(load(keys, place + x), codec)
                if x + n_lanes <= size:
                    store(image, start + x, pixels)
                else:
                    store_first(image, start + x, pixels, size - x)
