"""The kernel of `gpumorph.backend.cpu.objects.crops`."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit

_U = np.uint64


@jit.helper
def _root(labels: np.ndarray, name: int) -> int:
    jit.inline()
    while labels[_U(name - 1)] != name:
        labels[_U(name - 1)] = labels[_U(labels[_U(name - 1)] - 1)]
        name = labels[_U(name - 1)]
    return name


def label(
    image: np.ndarray, shape: tuple[int, int, int], earlier: np.ndarray, labels: np.ndarray
) -> int:
    """Each pixel first names an earlier one of its object, counted from 1. Return the count."""
    (depth, height, width) = shape
    at = 0
    count = 0
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                own = at + 1 if image[_U(at)] else 0
                labels[_U(at)] = own
                for n in range(0, len(earlier) if own else 0, 3):
                    k = z + earlier[n]
                    j = y + earlier[n + 1]
                    i = x + earlier[n + 2]
                    if k >= 0 and 0 <= j < height and 0 <= i < width:
                        other = np.int64(labels[_U((k * height + j) * width + i)])
                        if other and other != own:
                            other = _root(labels, other)
                            labels[_U(max(own, other) - 1)] = min(own, other)
                            own = min(own, other)
                labels[_U(at)] = own
                at = at + 1
    for at in range(len(labels)):
        name = labels[at]
        if name == at + 1:
            count += 1
            labels[at] = count
        elif name:
            labels[at] = labels[_U(name - 1)]
    return count
