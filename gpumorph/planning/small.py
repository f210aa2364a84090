"""One plan for all small images on the CPU, since planning for each would outlast the work.

The plan is made for a shape that no small image exceeds. It holds only steps whose kernels can be
laid out for any shape in microseconds.
"""

from typing import NamedTuple

# The limits of a small image.
MAX_SIDE = 2**11
_MAX_RANK = 3
_MAX_ROWS = 2**12  # An image with more rows might have to be transposed.
_MAX_PIXELS = 2**18

# A small image of up to this many pixels is called a crop.
CROP = 2**14
# The longest side of a window on images of up to so many pixels. For a longer window, choosing the
# best method gains more than a plan for the true shape costs.
MAX_WINDOW = {CROP: 63, _MAX_PIXELS: 7}


class Extent(NamedTuple):
    """A shape. With `most_pixels`, it stands for all small images of its rank up to that size."""

    shape: tuple[int, ...]
    most_pixels: int = 0


def _extents_by_rank(most_pixels: int) -> dict[int, Extent]:
    return {rank: Extent((MAX_SIDE,) * rank, most_pixels) for rank in range(1, _MAX_RANK + 1)}


_CROPS = _extents_by_rank(CROP)
_OTHERS = _extents_by_rank(_MAX_PIXELS)


def bound(shape: tuple[int, ...], pixels: int) -> Extent | None:
    """Return the extent that a small image is planned for, and None for any other."""
    if not 0 < pixels <= _MAX_PIXELS:
        return None
    width = shape[-1] if shape else 1
    rows = pixels // width
    if width > MAX_SIDE:
        return None
    # With few rows no other side can be too long, which spares most calls the `max`.
    if rows > MAX_SIDE and (rows >= _MAX_ROWS or max(shape) > MAX_SIDE):
        return None
    extents = _CROPS if pixels <= CROP else _OTHERS
    return extents.get(len(shape))
