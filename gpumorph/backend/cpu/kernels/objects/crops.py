"""The kernel of `gpumorph.backend.cpu.objects.crops`: union-find on pixels, with path halving.

It takes two passes over the image, with at most one union for each pixel and earlier neighbour.
A pixel's name is its flat index plus 1, which leaves 0 for the background.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit

_AXES = 3  # of the shape, and of each offset


@jit.helper
def _root(labels: np.ndarray, name: int) -> int:
    """Return the name of the first pixel of an object so far, and halve the path to that pixel."""
    jit.inline()
    while labels[np.uint64(name - 1)] != name:
        parent = labels[np.uint64(name - 1)]
        labels[np.uint64(name - 1)] = labels[np.uint64(parent - 1)]
        name = labels[np.uint64(name - 1)]
    return name


def label(
    image: np.ndarray, shape: tuple[int, int, int], earlier: np.ndarray, labels: np.ndarray
) -> int:
    """Number the objects of a mask in `labels`, and return their count.

    `earlier` is flat, with z, y and x for each neighbour that comes earlier in C order.
    """
    depth, height, width = shape

    # First each pixel gets the name of an earlier pixel of its object, or else its own name.
    at = 0
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                own = at + 1 if image[np.uint64(at)] else 0
                labels[np.uint64(at)] = own
                end = len(earlier) if own else 0  # The background tries no neighbour.
                for offset in range(0, end, _AXES):
                    other_z = z + earlier[offset]
                    other_y = y + earlier[offset + 1]
                    other_x = x + earlier[offset + 2]
                    # An earlier neighbour is never in a later plane.
                    if other_z >= 0 and 0 <= other_y < height and 0 <= other_x < width:
                        neighbour = (other_z * height + other_y) * width + other_x
                        other = np.int64(labels[np.uint64(neighbour)])
                        if other and other != own:
                            other = _root(labels, other)
                            # Both are roots, and the later one joins the earlier.
                            labels[np.uint64(max(own, other) - 1)] = min(own, other)
                            own = min(own, other)
                labels[np.uint64(at)] = own
                at += 1

    # Then each root gets the next number. Any other pixel's parent has its number already.
    count = 0
    for at in range(len(labels)):
        name = labels[at]
        if name == at + 1:
            count += 1
            labels[at] = count
        elif name:
            labels[at] = labels[np.uint64(name - 1)]
    return count
