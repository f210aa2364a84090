"""One plan for all small images on the CPU, since planning for each would outlast the work.

It is made for a shape that no small image exceeds, and holds only steps whose kernels can be
laid out for any shape in microseconds.
"""

from typing import NamedTuple

MAX_SIDE = 2**11
_MAX_RANK = 3
_MAX_ROWS = 2**12  # More might have to be transposed.
CROP = 2**14
_MAX_PIXELS = 2**18
# The longest side of a window on images of up to so many pixels. Beyond it, the choice of method
# pays for a plan.
MAX_WINDOW = {CROP: 63, _MAX_PIXELS: 7}


class Extent(NamedTuple):
    """A shape. With `most_pixels`, it stands for all small images of its rank up to that size."""

    shape: tuple[int, ...]
    most_pixels: int = 0


_CROPS, _OTHERS = (
    {rank: Extent((MAX_SIDE,) * rank, pixels) for rank in range(1, _MAX_RANK + 1)}
    for pixels in (CROP, _MAX_PIXELS)
)


def bound(shape: tuple[int, ...], pixels: int) -> Extent | None:
    """Return the extent that a small image is planned for, and None for any other."""
    if not 0 < pixels <= _MAX_PIXELS:
        return None
    width = shape[-1] if shape else 1
    rows = pixels // width
    if width > MAX_SIDE or (rows > MAX_SIDE and (rows >= _MAX_ROWS or max(shape) > MAX_SIDE)):
        return None
    return (_CROPS if pixels <= CROP else _OTHERS).get(len(shape))
