"""Between images and the table of words in which `cpu.watershed.in_order` floods.

`constants` describes the words. An item is a group of the image's rows.
"""

import numpy as np

from gpumorph.backend.cpu.kernels.arithmetic import Codec, encode
from gpumorph.backend.cpu.kernels.lanes import claim
from gpumorph.backend.cpu.kernels.watershed.constants import HIGHEST_LEVEL, WALL

_U = np.uint64


def fill(
    image: np.ndarray,
    mask: np.ndarray,
    table: np.ndarray,
    starts: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write each pixel's level, or a wall where the mask is 0. An empty mask has no zeros.

    starts: for each row, the cell of its first pixel.
    """
    job = jobs[0]
    codec = Codec(job.magnitude, job.flip, 0)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.rows, min((item + 1) * job.rows, len(starts))):
            first_pixel = row * job.columns
            first_cell = starts[row]
            for column in range(job.columns):
                level = np.int64(encode(image[_U(first_pixel + column)], codec))
                # The key of -0.0 is -1, but it must tie with that of 0.0.
                is_negative_zero = (level == -1) & (job.is_float != 0)
                table[_U(first_cell + column)] = level + is_negative_zero
            if len(mask):
                for column in range(job.columns):
                    cell = _U(first_cell + column)
                    table[cell] = table[cell] if mask[_U(first_pixel + column)] else WALL


def read(
    table: np.ndarray,
    labels: np.ndarray,
    starts: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Write each pixel's label, which is 0 for a wall and for a cell that is still free."""
    job = jobs[0]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for row in range(item * job.rows, min((item + 1) * job.rows, len(starts))):
            first_pixel = row * job.columns
            first_cell = starts[row]
            for column in range(job.columns):
                word = table[_U(first_cell + column)]
                labels[_U(first_pixel + column)] = np.int32(word) if word > HIGHEST_LEVEL else 0
