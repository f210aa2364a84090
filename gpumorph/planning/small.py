"""One plan for all small images on the CPU, since planning for each would outlast the work.

It is made for a shape that no small image exceeds, and holds only steps whose kernels can be
laid out for any shape in microseconds.
"""

MAX_SIDE, _MAX_RANK = 2**11, 3
_MAX_ROWS = 2**12  # More might have to be transposed.
CROP, _MAX_PIXELS = 2**14, 2**18
# For each class, the longest side of a window. Beyond it, the choice of method pays for a plan.
MAX_WINDOW = {1: 63, 2: 7}


def size_class(shape: tuple[int, ...], pixels: int) -> int:
    """Return 1 for a crop, 2 for any other small image, and else 0."""
    if not (0 < pixels <= _MAX_PIXELS and len(shape) <= _MAX_RANK):
        return 0
    if pixels > MAX_SIDE and (pixels >= _MAX_ROWS * shape[-1] or max(shape) > MAX_SIDE):
        return 0
    return 1 if pixels <= CROP else 2
