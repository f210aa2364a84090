"""When the CPU should take an image in slabs, and transpose them to run along a longer axis.

Starting a row costs as much as filtering a hundred bytes of it, and a vector is filled from one
row alone. Moving the last few axes to the front is one transposition of a matrix. It is done in
slabs along the first axis, which bounds the memory and keeps each slab in the cache.
For those two gains alone, a large image goes through a composite in slabs that stay as they lie.
"""

import math

from gpumorph.integers import ceil_div
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Plan, Slabs
from gpumorph.planning.recipe import Request
from gpumorph.planning.step import Rows

_MIN_ROWS = 2**12  # With fewer, the calls that transpose them cost more than they save.
_MIN_GAIN = 4
_SHORT_ROW = 12
_SLAB_BYTES = 2**20
_HALOS_IN_SLAB = 8
_MIN_STRIPS = 32  # With fewer, whole intermediates were faster: they get used pages, not fresh.


def choose(plan: Plan, request: Request, is_local: bool) -> Slabs | None:
    """Return how to cut and transpose the images of a plan, or None if they are best as they lie.

    The first axis is cut if it is a batch, or if the plan `is_local` and has a short reach.
    """
    shape = request.shape
    width = request.dtypes[0].itemsize
    spanned = {axis for step in plan.steps for axis in step.spans}
    size = math.prod(shape)
    kernel = plan.main_step.rows(shape)
    if kernel is None or not spanned or size == 0 or len(shape) == 1:
        return None
    row = _row(kernel, shape, [axis in spanned for axis in range(len(shape))], width)
    row = 1 if kernel.is_scalar else row
    rows = size * (width if kernel.in_bytes else 1) // max(row, 4)
    length = shape[0]
    reach = plan.reach(len(shape))
    halo = 0 if 0 not in request.axes else reach[0] if is_local and reach else length
    if row >= kernel.short or rows < _MIN_ROWS:
        return _strips(plan, length, size * width, halo)

    slabs = length // max(_SLAB_BYTES * length // (size * width), _HALOS_IN_SLAB * halo, 1)
    thickness = ceil_div(length, max(slabs, 1))
    extent = min(thickness + 2 * halo, length)

    def transposed_row(split: int) -> int:
        order = [*range(split, len(shape)), *range(split)]
        lengths = tuple(shape[axis] if axis else extent for axis in order)
        return _row(kernel, lengths, [axis in spanned for axis in order], width)

    split = max(reversed(range(1, len(shape))), key=transposed_row)
    return Slabs(split, thickness, extent) if transposed_row(split) >= _MIN_GAIN * row else None


def longer_rows(shape: tuple[int, ...], batch: int = 0) -> tuple[int, ...] | None:
    """Return an order of the axes in which short last ones follow the batch, if that pays.

    This is for steps whose result depends on the order, so that they must transpose by themselves.
    """
    if shape[-1] >= _SHORT_ROW or math.prod(shape) < _MIN_ROWS * shape[-1]:
        return None
    last = max(
        (axis for axis in range(batch, len(shape)) if shape[axis] >= _MIN_GAIN * _SHORT_ROW),
        default=None,
    )
    return (
        None
        if last is None
        else (*range(batch), *range(last + 1, len(shape)), *range(batch, last + 1))
    )


def _strips(plan: Plan, length: int, size: int, halo: int) -> Slabs | None:
    """Return slabs for a plan with intermediate images, if their halos would cost little."""
    passes = [step.passes_in_strips for step in plan.steps]
    if not all(passes) or sum(passes) == 1:
        return None
    thickness = _SLAB_BYTES * length // size
    if thickness < max(2 * _HALOS_IN_SLAB * halo, 1) or thickness * _MIN_STRIPS > length:
        return None
    return Slabs(0, thickness, thickness + 2 * halo)


def _row(kernel: Rows, shape: tuple[int, ...], spanned: list[bool], width: int) -> int:
    """Return how much a kernel gets done for each row that it starts."""
    last = max(axis for axis, is_spanned in enumerate(spanned) if is_spanned)
    channels = math.prod(shape[last + 1 :])
    row = channels * (shape[last] if channels * width <= MAX_PIXEL_BYTES else 1)
    if kernel.in_bytes:
        return row * width
    if kernel.word and min(channels, shape[last]) >= kernel.word:
        return 1
    return channels if 1 < channels < kernel.lanes else row
