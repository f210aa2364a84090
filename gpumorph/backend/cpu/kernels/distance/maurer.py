"""The kernel of `gpumorph.backend.cpu.distance.maurer`, after Maurer, Qi and Raghavan (2003).

A sweep is linear in the number of pixels. It must round exactly as the reference and SciPy do, so
the order of the floating-point operations is part of the result.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.distance.constants import (
    SITE_FLOATS,
    SITE_INDEX,
    SITE_POSITION,
    SITE_SQUARE,
)
from gpumorph.backend.cpu.kernels.lanes import claim


@jit.helper
def _sweep_line(
    squares: np.ndarray, indices: np.ndarray, sites: np.ndarray, spacing: float
) -> None:
    """Replace each squared distance by the least that any site on the line offers.

    `indices` has the flat index of each pixel's nearest zero, as a float. `sites` is scratch space
    for a stack of the sites whose Voronoi cells meet the line.
    """
    top = -SITE_FLOATS  # where the last site begins
    for position in range(len(squares)):
        square = squares[position]
        if square == np.inf:
            continue

        # Pop the top site while the site before it and the new site leave it no part of the line.
        while top >= SITE_FLOATS:
            first = top - SITE_FLOATS
            left = (sites[top + SITE_POSITION] - sites[first + SITE_POSITION]) * spacing
            right = (position - sites[top + SITE_POSITION]) * spacing
            span = left + right
            excess = (
                span * sites[top + SITE_SQUARE]
                - right * sites[first + SITE_SQUARE]
                - left * square
                - left * right * span
            )
            if excess <= 0:
                break
            top = first

        top += SITE_FLOATS
        sites[top + SITE_POSITION] = position
        sites[top + SITE_SQUARE] = square
        sites[top + SITE_INDEX] = indices[position]
    if top < 0:
        return

    # Walk along the line, and move on to the next site whenever that site is strictly nearer.
    site = 0
    for position in range(len(squares)):
        along = (sites[site + SITE_POSITION] - position) * spacing
        least = sites[site + SITE_SQUARE] + along * along
        while site < top:
            along = (sites[site + SITE_FLOATS + SITE_POSITION] - position) * spacing
            square = sites[site + SITE_FLOATS + SITE_SQUARE] + along * along
            if least <= square:
                break
            least = square
            site += SITE_FLOATS
        squares[position] = least
        indices[position] = sites[site + SITE_INDEX]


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
