"""When the CPU should take an image in slabs, and transpose them to run along a longer axis.

Starting a row costs as much as filtering a hundred bytes of it, and a vector is filled from one
row alone. So short rows are slow. Moving the last few axes to the front makes the rows longer, and
is one transposition of a matrix. It is done in slabs along the first axis, which bounds the memory
and keeps each slab in the cache.

Those two gains are worth having even where the rows are long. So a large image goes through a
composite operator in slabs that are not transposed, which are called strips.
"""

import math

from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Plan, Slabs
from gpumorph.planning.recipe import Request
from gpumorph.planning.step import Rows

# With fewer rows, the calls that transpose them cost more than they save.
_MIN_ROWS = 2**12
# Transposing must make the rows at least this many times as long.
_MIN_GAIN = 4
_LEAST_ROW = 4  # Shorter rows are counted as if they had this length, in the kernel's unit.
# `longer_rows` leaves rows of at least this many pixels as they are.
_SHORT_ROW = 12
# The size that a slab aims at.
_SLAB_BYTES = 2**20
# A transposed slab is at least this many halos thick, and a strip twice as many.
_HALOS_IN_SLAB = 8
# With fewer strips, whole intermediates were measured to be faster. They are then small enough to
# get pages that have been used before, and not fresh pages.
_MIN_STRIPS = 32


def choose(plan: Plan, request: Request, is_local: bool) -> Slabs | None:
    """Return how to cut and transpose the images of a plan, or None if they are best as they lie.

    The first axis is cut if it is a batch, or if the plan has a short reach. That needs `is_local`,
    by which the caller says that a slab with its halo can stand for the whole image.
    """
    shape = request.shape
    rank = len(shape)
    itemsize = request.dtypes[0].itemsize
    spanned = {axis for step in plan.steps for axis in step.spans}
    size = math.prod(shape)
    kernel = plan.main_step.rows(shape)
    if kernel is None or not spanned or size == 0 or rank == 1:
        return None

    # `row` and `amount` are in the kernel's own unit, which is bytes or pixels.
    if kernel.is_scalar:
        row = 1
    else:
        row = _row_length(kernel, shape, [axis in spanned for axis in range(rank)], itemsize)
    amount = size * itemsize if kernel.in_bytes else size
    rows = amount // max(row, _LEAST_ROW)

    length = shape[0]
    reach = plan.reach(rank)
    if 0 not in request.axes:
        halo = 0  # The first axis is a batch.
    elif is_local and reach is not None:
        halo = reach[0]
    else:
        halo = length  # The first axis cannot be cut.

    image_bytes = size * itemsize
    if row >= kernel.short or rows < _MIN_ROWS:
        return _strips(plan, length, image_bytes, halo)

    least_thickness = max(_SLAB_BYTES * length // image_bytes, _HALOS_IN_SLAB * halo, 1)
    slabs = max(length // least_thickness, 1)
    thickness = ceil_div(length, slabs)
    extent = min(thickness + 2 * halo, length)

    def transposed_row(split: int) -> int:
        order = [*range(split, rank), *range(split)]
        lengths = tuple(extent if axis == 0 else shape[axis] for axis in order)
        return _row_length(kernel, lengths, [axis in spanned for axis in order], itemsize)

    # Of equally good splits, take the one that moves the fewest axes.
    split = max(reversed(range(1, rank)), key=transposed_row)
    if transposed_row(split) < _MIN_GAIN * row:
        return None
    return Slabs(split, thickness, extent)


def longer_rows(shape: tuple[int, ...], batch: int = 0) -> tuple[int, ...] | None:
    """Return an order of the axes that ends with a long axis, or None if that would not pay.

    The short axes at the end move to just behind the first `batch` axes. This is for steps whose
    result depends on the order, so that they must transpose by themselves.
    """
    if shape[-1] >= _SHORT_ROW or math.prod(shape) < _MIN_ROWS * shape[-1]:
        return None
    rank = len(shape)
    long_axes = [axis for axis in range(batch, rank) if shape[axis] >= _MIN_GAIN * _SHORT_ROW]
    if not long_axes:
        return None
    split = long_axes[-1] + 1
    return (*range(batch), *range(split, rank), *range(batch, split))


def _strips(plan: Plan, length: int, image_bytes: int, halo: int) -> Slabs | None:
    """Return strips for a plan with intermediate images, if their halos would cost little."""
    passes = [step.passes_in_strips for step in plan.steps]
    # 0 means that a step cannot run in strips. A single pass leaves no intermediate image.
    if not all(passes) or sum(passes) == 1:
        return None
    thickness = _SLAB_BYTES * length // image_bytes
    if thickness < max(2 * _HALOS_IN_SLAB * halo, 1) or thickness * _MIN_STRIPS > length:
        return None
    return Slabs(split=0, thickness=thickness, extent=thickness + 2 * halo)


def _row_length(kernel: Rows, shape: tuple[int, ...], spanned: list[bool], itemsize: int) -> int:
    """Return how much a kernel gets done for each row that it starts, in bytes or pixels."""
    last = max(axis for axis, is_spanned in enumerate(spanned) if is_spanned)
    channels = math.prod(shape[last + 1 :])
    # A few channels are folded into the row. Many channels are a row by themselves.
    is_folded = channels * itemsize <= MAX_PIXEL_BYTES
    row = channels * shape[last] if is_folded else channels

    if kernel.in_bytes:
        return row * itemsize
    if kernel.word and min(channels, shape[last]) >= kernel.word:
        return 1  # Values do not flow along the row within a machine word.
    if 1 < channels < kernel.lanes:
        return channels  # They are too few to fill a vector.
    return row
