"""Labels on which measuring by runs, or by whole images, could cost more than the originals."""

import numpy as np


def blobs(side):
    """Return disks of several sizes on a grid, which are ordinary content."""
    pitch = 35
    y, x = np.ogrid[:side, :side]
    numbers = 1 + y // pitch * (side // pitch + 1) + x // pitch
    squares = (y % pitch - pitch // 2) ** 2 + 1.3 * (x % pitch - pitch // 2 + y % pitch // 9) ** 2
    return np.where(squares < 60 + numbers % 150, numbers, 0).astype("u2")


def shells(side):
    offsets = np.indices((side,) * 3) - side // 2
    return np.sqrt(np.square(offsets).sum(axis=0)).astype(int)


def scattered(side, count, run=1):
    return np.random.default_rng(0).integers(0, count + 1, (side, side // run)).repeat(run, axis=1)


def columns(depth, side):
    return np.arange(1, side**2 + 1, dtype="i4").reshape(1, side, side).repeat(depth, axis=0)


def specks(side):
    """Return 16 small objects in an image that is otherwise empty."""
    labels = np.zeros((side, side), "i4")
    for number in range(16):
        corner = number * side // 16
        labels[corner : corner + 5, corner : corner + 7] = number + 1
    return labels


def bands(side):
    return (1 + np.arange(side) * 10 // side)[:, None].repeat(side, axis=1)
