"""When the CPU should take an image in slabs, and turn them to run along a longer axis.

Starting a row costs as much as filtering a hundred bytes of it, and a vector is filled from one
row alone. Moving the last few axes to the front is one transposition of a matrix. It is done in
slabs along the first axis, which bounds the memory and keeps each slab in the cache.
For those two gains alone, a large image goes through a composite in slabs that are not turned.
"""

import math

from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Distance, Filter, Plan, Reconstruct, Turn
from gpumorph.planning.tiles import VECTOR_BYTES

# Below these lengths, turning was measured to pay: in bytes for filters, else in pixels.
_SHORT_ROWS = {"filter": 48, "flood": 24, "sweep": 48, "distance": 24}
_MIN_ROWS = 2**12  # With fewer, the calls that turn them cost more than they save.
_MIN_GAIN = 4
_SLAB_BYTES, _HALOS_IN_SLAB = 2**20, 8
_MIN_STRIPS = 32  # With fewer, whole intermediates were faster: they get used pages, not fresh.


def choose(
    plan: Plan, shape: tuple[int, ...], width: int, axes: tuple[int, ...], is_local: bool
) -> Turn | None:
    """Return how to turn the images of a plan, or None if they are best as they lie.

    The first axis is cut if it is a batch, or if the plan `is_local` and has a short reach.
    """
    spanned, size, kind = _spanned(plan), math.prod(shape), _kind(plan)
    if not spanned or size == 0 or len(shape) == 1:
        return None
    row = _row(kind, shape, [axis in spanned for axis in range(len(shape))], width)
    if any(isinstance(step, Distance) and _is_scalar(step, shape) for step in plan.steps):
        row = 1
    rows = size * (width if kind == "filter" else 1) // max(row, 4)
    length, reach = shape[0], plan.reach(len(shape))
    halo = 0 if 0 not in axes else reach[0] if is_local and reach else length
    if row >= _SHORT_ROWS[kind] or rows < _MIN_ROWS:
        return _strips(plan, length, size * width, halo)

    slabs = length // max(_SLAB_BYTES * length // (size * width), _HALOS_IN_SLAB * halo, 1)
    thickness = -(-length // max(slabs, 1))
    extent = min(thickness + 2 * halo, length)

    def turned_row(split: int) -> int:
        order = [*range(split, len(shape)), *range(split)]
        lengths = tuple(shape[axis] if axis else extent for axis in order)
        return _row(kind, lengths, [axis in spanned for axis in order], width)

    split = max(reversed(range(1, len(shape))), key=turned_row)
    return Turn(split, thickness, extent) if turned_row(split) >= _MIN_GAIN * row else None


def _strips(plan: Plan, length: int, size: int, halo: int) -> Turn | None:
    """Return slabs for a plan with intermediate images, if their halos would cost little."""
    filters = [step for step in plan.steps if isinstance(step, Filter)]
    if not plan.is_portable or any(
        not (step.chain or step.method == "van_herk") for step in filters
    ):
        return None
    if len(plan.steps) == 1 and filters[0].repeats == 1:
        return None
    thickness = _SLAB_BYTES * length // size
    if thickness < max(2 * _HALOS_IN_SLAB * halo, 1) or thickness * _MIN_STRIPS > length:
        return None
    return Turn(0, thickness, thickness + 2 * halo)


def _is_scalar(step: Distance, shape: tuple[int, ...]) -> bool:
    """Tell whether the first pass runs along the rows, or the last down an overlong axis."""
    first, last = step.passes[0].axis, step.passes[-1].axis
    return first > last or math.prod(shape[first + 1 :]) == 1


def _kind(plan: Plan) -> str:
    """Name the kind of kernel that takes most of a plan's time."""
    for step in plan.steps:
        if isinstance(step, Reconstruct):
            return "flood" if step.method == "bitpacked" else "sweep"
    return "distance" if any(isinstance(step, Distance) for step in plan.steps) else "filter"


def _spanned(plan: Plan) -> set[int]:
    axes: set[int] = set()
    for step in plan.steps:
        if isinstance(step, Filter | Reconstruct):
            axes.update(axis for axis, far in enumerate(step.window.reach) if far)
        elif isinstance(step, Distance):
            axes.update(one.axis for one in step.passes)
    return axes


def _row(kind: str, shape: tuple[int, ...], spanned: list[bool], width: int) -> int:
    """Return how much a kernel gets done for each row that it starts."""
    last = max(axis for axis, is_spanned in enumerate(spanned) if is_spanned)
    channels = math.prod(shape[last + 1 :])
    row = channels * (shape[last] if channels * width <= MAX_PIXEL_BYTES else 1)
    if kind == "filter":
        return row * width
    if kind == "flood" and min(channels, shape[last]) >= 64:
        return 1  # No word holds two pixels of one channel, so nothing flows along a row.
    # A sweep lets values flow only between neighbouring lanes, and distances gather 16 lines.
    few = {"sweep": VECTOR_BYTES // width, "distance": 16}.get(kind, 0)
    return channels if 1 < channels < few else row
