"""What counts as a small image: one on which Python's overhead would outlast the CPU's kernel.

A program that works on each object of a picture makes thousands of such calls, and nearly each has
a new shape. Every mechanism for them removes a different part of the overhead.

Checking and planning
    All images of one `SizeClass` and rank share a job. `calls/cache.py` puts their `bound` into the
    key in place of the shape, and the planner plans for that bound. `Step.for_any_shape` then says
    whether each step can serve every shape. If one cannot, the true shape is planned.
Building the key
    `Function.call` in `calls/function.py` writes out the key of the commonest call, which has one
    NumPy image and plain options.
Going from step to step
    `backend/cpu/small.py` turns the shared plan into a list of functions, once.
Preparing a kernel's arguments
    A CPU module's own `for_any_shape` prepares all that does not depend on the shape. The tables of
    a tiled filter do depend on it, so `backend/cpu/filters/small.py` keeps them for rounded shapes.
Setting up an algorithm that pays only on many pixels
    `backend/cpu/objects/crops.py` labels without listing runs, and `ndimage/crops.py` measures
    without sorting labels. Each has its own limit below. A recipe leaves out a shortcut of several
    steps unless `Request.repays_more_steps`.

The limits of a piece of work, such as a tile or a thread's share, stay beside their kernels.
"""

from dataclasses import dataclass
from typing import NamedTuple

# The limits of a small image. Up to 512x512, checking and planning take as long as a kernel.
_MAX_PIXELS = 2**18
MAX_SIDE = 2**11  # The shared plan is made for this length along every axis.
_MAX_RANK = 3  # The kernels that take any shape know only planes, rows and columns.
_MAX_ROWS = 2**12  # From this many rows on, `slabs` may transpose an image, which needs its shape.

# A small image of up to this many pixels is called a crop. On a crop, Python's time for each step
# counts for more than the choice of a method does.
MAX_CROP_PIXELS = 2**14

# Up to this size, labelling a mask pixel by pixel takes less time than listing its runs.
MAX_PIXELS_LABELLED_SINGLY = 2**11

# Up to this size, labels are measured in a table with a fixed row for each label. Listing, sorting
# and merging them would take many times as long as reading the pixels.
MAX_PIXELS_TALLIED = 2**16


@dataclass(frozen=True, eq=False)  # Every call hashes one, which is quickest by identity.
class SizeClass:
    """The small images that share a plan."""

    most_pixels: int
    # The longest side of a window. For a longer window, choosing the best method gains more than a
    # plan for the true shape costs.
    longest_window: int


CROPS = SizeClass(most_pixels=MAX_CROP_PIXELS, longest_window=63)
_ABOVE_CROPS = SizeClass(most_pixels=_MAX_PIXELS, longest_window=7)


class Extent(NamedTuple):
    """A shape. With a `size_class`, it stands for all images of that class and of its rank."""

    shape: tuple[int, ...]
    size_class: SizeClass | None = None


def _extents_by_rank(size_class: SizeClass) -> dict[int, Extent]:
    return {rank: Extent((MAX_SIDE,) * rank, size_class) for rank in range(1, _MAX_RANK + 1)}


_EXTENTS_OF_CROPS = _extents_by_rank(CROPS)
_EXTENTS_ABOVE_CROPS = _extents_by_rank(_ABOVE_CROPS)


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
    extents = _EXTENTS_OF_CROPS if pixels <= MAX_CROP_PIXELS else _EXTENTS_ABOVE_CROPS
    return extents.get(len(shape))
