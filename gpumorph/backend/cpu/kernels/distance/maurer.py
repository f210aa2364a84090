"""The kernel of `gpumorph.backend.cpu.distance.maurer`. It must round as the reference does."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.lanes import claim

# Each site has three floats in a row.
_POSITION, _SQUARE, _INDEX, _SITE = range(4)


@jit.helper
def _sweep_line(
    squares: np.ndarray, indices: np.ndarray, sites: np.ndarray, spacing: float
) -> None:
    """Replace each square by the least along the line. The indices are held as floats."""
    top = -_SITE  # where the last site begins
    for position in range(len(squares)):
        square = squares[position]
        if square == np.inf:
            continue
        while top >= _SITE:
            first = top - _SITE
            a = (sites[top + _POSITION] - sites[first + _POSITION]) * spacing
            b = (position - sites[top + _POSITION]) * spacing
            c = a + b
            if c * sites[top + _SQUARE] - b * sites[first + _SQUARE] - a * square - a * b * c <= 0:
                break
            top = first
        top += _SITE
        sites[top + _POSITION] = position
        sites[top + _SQUARE] = square
        sites[top + _INDEX] = indices[position]
    if top < 0:
        return

    site = 0
    for position in range(len(squares)):
        along = (sites[site + _POSITION] - position) * spacing
        least = sites[site + _SQUARE] + along * along
        while site < top:
            along = (sites[site + _SITE + _POSITION] - position) * spacing
            square = sites[site + _SITE + _SQUARE] + along * along
            if least <= square:
                break
            least = square
            site += _SITE
        squares[position] = least
        indices[position] = sites[site + _INDEX]


def sweep(
    squares: np.ndarray,
    nearest: np.ndarray,
    spacings: np.ndarray,
    length: int,
    stride: int,
    lines: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Sweep tiles of so many `lines`, whose `length` pixels lie `stride` apart.

    `squares` has the squared distances, and `nearest` the zeros' flat indices or nothing. The
    scratch holds a tile of each, line by line, and then the sites of one line.
    """
    tile_size = lines * length
    tile_squares = scratch[:tile_size]
    tile_indices = scratch[tile_size : 2 * tile_size]
    sites = scratch[2 * tile_size :]
    tiles_across = (stride + lines - 1) // lines
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        first_line = item % tiles_across * lines
        count = min(lines, stride - first_line)
        start = item // tiles_across * length * stride + first_line

        is_background = True
        for position in range(length):
            for line in range(count):
                pixel = np.uint64(start + position * stride + line)
                cell = np.uint64(line * length + position)
                tile_squares[cell] = squares[pixel]
                is_background &= squares[pixel] == 0
                if len(nearest):
                    tile_indices[cell] = nearest[pixel]
        if is_background:  # Each pixel is its own nearest zero, as in much of a scan.
            continue

        for line in range(count):
            begin = line * length
            end = begin + length
            _sweep_line(tile_squares[begin:end], tile_indices[begin:end], sites, spacings[0])

        for position in range(length):
            for line in range(count):
                pixel = np.uint64(start + position * stride + line)
                cell = np.uint64(line * length + position)
                squares[pixel] = tile_squares[cell]
                if len(nearest):
                    nearest[pixel] = np.int64(tile_indices[cell])
