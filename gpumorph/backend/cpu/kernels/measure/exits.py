"""The kernel that counts where lines leave each label, for `gpumorph.backend.shared.crofton`.

A run is compared with each neighbouring row once, by vectors. The two slanted directions towards
that row see the same pixels but for one at either end.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.bits import bits_set, unequal
from gpumorph.backend.cpu.kernels.constants import LENGTH, ROW, RUN, START
from gpumorph.backend.cpu.kernels.lanes import lanes, load, splat

_MASK_BITS = 64
_TOWARDS_A_ROW = 3  # directions: backwards, straight and forwards


@jit.helper
def _count_others(labels: np.ndarray, start: int, length: int, label: int) -> int:
    """Return how many of `length` pixels from the flat index `start` on have another label."""
    jit.inline()
    n = lanes(labels)
    stop = start + length
    others = 0
    if stop + n > len(labels):  # A vector might overhang the array.
        for at in range(start, stop):
            others += labels[np.uint64(at)] != label
        return others

    own = splat(labels, label)
    while stop - start > n:
        others += bits_set(unequal(load(labels, start), own))
        start += n
    # The shift drops the lanes beyond the run.
    return others + bits_set(unequal(load(labels, start), own) << (_MASK_BITS - (stop - start)))


def exits(
    runs: np.ndarray, labels: np.ndarray, shape: np.ndarray, margin: int, sums: np.ndarray
) -> None:
    """Add to `sums`, for each label's row and each direction, the exits in the runs.

    The runs index planes or volumes of this `shape`, and `labels` has those frames with a `margin`
    round each. The directions are `crofton.directions`: along the row, towards the next row, and in
    a volume towards three rows of the next plane.
    """
    is_volume = len(shape) == 3
    near_rows = 4 if is_volume else 1
    directions = 1 + _TOWARDS_A_ROW * near_rows
    # A plane is taken as a volume of depth 1, with no margin along that axis.
    depth_margin = margin if is_volume else 0
    depth = shape[0] if is_volume else 1
    height = shape[len(shape) - 2]
    width = shape[len(shape) - 1]
    row_stride = width + 2 * margin
    plane_stride = (height + 2 * margin) * row_stride
    frame_stride = (depth + 2 * depth_margin) * plane_stride
    corner = depth_margin * plane_stride + margin * row_stride + margin

    y = z = row_with_margin = 0
    row_start = -width  # No run lies in this row, so the first run finds its own.
    for n in range(0, len(runs), RUN):
        if runs[n + START] - row_start >= width:
            line = runs[n + START] // width
            row_start = line * width
            plane, y = divmod(line, height)
            frame, z = divmod(plane, depth)
            row_with_margin = corner + frame * frame_stride + z * plane_stride + y * row_stride
        x = runs[n + START] - row_start
        length = runs[n + LENGTH]
        first = row_with_margin + x
        label = labels[np.uint64(first)]
        has_before = margin > 0 or x > 0
        has_after = margin > 0 or x + length < width

        # A run may have been cut short, at the end of a chunk or of a thread's share.
        entry = runs[n + ROW] * directions
        sums[np.uint64(entry)] += not has_after or labels[np.uint64(first + length)] != label

        for near in range(near_rows):
            dz = 1 if near else 0
            dy = near - 2 if near else 1
            backwards = straight = forwards = length
            if margin > 0 or (z + dz < depth and 0 <= y + dy < height):
                start = first + dz * plane_stride + dy * row_stride
                stop = start + length
                straight = _count_others(labels, start, length, label)
                before = not has_before or labels[np.uint64(start - 1)] != label
                after = not has_after or labels[np.uint64(stop)] != label
                backwards = straight + before - (labels[np.uint64(stop - 1)] != label)
                forwards = straight + after - (labels[np.uint64(start)] != label)

            at = entry + 1 + _TOWARDS_A_ROW * near
            sums[np.uint64(at)] += backwards
            sums[np.uint64(at + 1)] += straight
            sums[np.uint64(at + 2)] += forwards
