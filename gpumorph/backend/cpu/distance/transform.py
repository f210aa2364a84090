"""The passes of a distance transform, in place wherever the types allow.

The first pass counts the steps to a target down each line and back. Each later pass copies a strip
of neighbouring lines into a buffer, and takes the lower envelope of each line's costs. Doubles are
handled as their bits, which order as the doubles do because no cost is negative.

`gpumorph.planning.distance.transform.DistancePass` explains costs and codes.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import (
    BLOCK,
    COSTS,
    LINES,
    MARGIN,
    MAX_COST,
    SINGLES,
)
from gpumorph.backend.cpu.kernels.distance.constants import EXTRA_MARGINS
from gpumorph.backend.cpu.native.declaration import SHAPE, ReadOnly
from gpumorph.backend.cpu.small import into
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.backend.protocol import Routine
from gpumorph.backend.reference.distance import transform as reference
from gpumorph.backend.shared import distance
from gpumorph.integers import ceil_div, round_up
from gpumorph.planning.distance.transform import METRICS, Distance, DistancePass
from gpumorph.planning.small import MAX_CROP_PIXELS

# The fields of a job that depend on the shape. The image is seen as (outer, length, inner).
_LAYOUT = (
    "length",  # of the pass's axis
    "inner",  # the stride of that axis, in pixels
    "lines",  # in a strip, at most
    "strips",  # side by side across `inner`
    "pitch",  # from one line in the buffer to the next
    "batch",  # the strips in an item
    "total",  # the strips in the image
    "fits_float32",  # whether every integer cost is exact as a float32
)
# The fields that depend only on the pass
_SETTINGS = (
    "metric",  # an index into METRICS
    "weight",  # the bits of a double, or 0 on a unit grid
    "none",  # the stored cost of a pixel that has no target yet
    "absent",  # the same in the buffer after the envelope, where costs may be wider
    "to_true",  # whether the targets are the true pixels
    "place",  # of this axis in the codes, or 0 without codes
    "only_convert",  # whether the costs are final already, so that no envelope is taken
    "result",  # COSTS, SINGLES, DOUBLES or MARKS
    "limit",  # for MARKS, the greatest cost that counts as near a target
)
_JOB = record(*_LAYOUT, *_SETTINGS)
_PACK_JOB = struct.Struct(f"{len(_LAYOUT) + len(_SETTINGS)}q").pack  # NumPy takes 5 times as long.

# One axis's bits in a code
_FIELD = record("shift", "mask")

# The kernels take an array for each of SINGLES, DOUBLES and MARKS. Those not in use are empty.
_RESULTS: list[np.dtype] = [np.dtype(np.float32), np.dtype(np.float64), np.dtype(bool)]
_RESULT_CHARS = "".join(dtype.char for dtype in _RESULTS)
_NO_RESULTS = [np.empty(0, dtype) for dtype in _RESULTS]
_NO_CODES = np.empty(0, np.int64)

_COLUMNS = 4096  # the lines in a strip of the first pass, at most
_BATCH = 2**14  # the pixels in an item, at least
_CONVERTED_LINE = 1024  # the pixels in a line, when costs are only converted
_BUFFER_BYTES = 2**20  # for the lines of a strip, unless a single line needs more
_WORK_FOR_A_PIXEL = 32
_MOST_LANES = 16  # of costs in a vector

# The lines that a buffer has beyond the strip's, for the envelope's scratch space and the margins
_NARROW_SPARE_LINES = 6
_WIDE_SPARE_LINES = 5

_INT32_MAX = 2**31 - 1
_INT64_MAX = 2**63 - 1
_EXACT_IN_FLOAT32 = 2**24

_COUNT = Kernel(
    "distance.transform.count",
    ReadOnly(np.int8),  # mask
    "out",  # costs: gets the cost of each pixel along the first axis
    np.int64,  # nearest: gets the codes, or is empty
    _JOB,  # jobs: one record
    "out",  # steps: scratch space for one row of a strip
    np.int64,  # counter: of the items that threads have claimed
    int,  # items: the number of batches of strips
    int,  # most: how many items this call may claim
    widths=(4, 8),
)


def _declare_envelopes(buffer: type[np.signedinteger], widths: tuple[int, ...]) -> Kernel:
    """Declare the kernel of the later passes, for one dtype of the buffer."""
    return Kernel(
        "distance.transform.envelopes",
        "out",  # costs: from the pass before; overwritten if the result is COSTS
        np.int64,  # nearest: the codes, updated in place, or an empty array
        np.float32,  # singles: gets the distances, if the result is SINGLES
        np.float64,  # doubles: gets the distances, if the result is DOUBLES
        np.bool_,  # marks: gets the comparison with the limit, if the result is MARKS
        _JOB,  # jobs: one record
        buffer,  # buffer: scratch space for the lines of a strip, and the spare lines
        np.int64,  # counter: of the items that threads have claimed
        int,  # items: the number of batches of strips
        int,  # most: how many items this call may claim
        widths=widths,
        variant=f"_{8 * np.dtype(buffer).itemsize}",
    )


_NARROW = _declare_envelopes(np.int32, widths=(4,))
_WIDE = _declare_envelopes(np.int64, widths=(4, 8))

_WHOLE = Kernel(
    "distance.transform.whole",
    ReadOnly(np.int8),  # mask
    "out",  # costs: scratch space of the mask's size
    np.int64,  # nearest: empty, since this kernel is not used for indices
    np.dtype(np.float32),  # singles: gets the distances, if the result is SINGLES
    np.dtype(np.float64),  # doubles: gets the distances, if the result is DOUBLES
    np.dtype(bool),  # marks: gets the comparison with the limit, if the result is MARKS
    SHAPE,  # shape: of the mask
    _JOB,  # passes: a record for each axis, whose sizes the kernel works out
    _JOB,  # jobs: scratch space for one record
    "out",  # buffer: scratch space for the lines of a strip, and the spare lines
    np.int64,  # counter: scratch space for one number
    widths=(4,),
)
_SPLIT = Kernel(
    "distance.transform.split",
    "out",  # indices: a plane for each axis, of which the last comes in with the codes
    _FIELD,  # fields: a record for each plane
    "out",  # scratch: unused
    np.int64,  # counter: of the items that threads have claimed
    int,  # items: the number of blocks of pixels
    int,  # most: how many items this call may claim
    widths=(8,),
)


class _Launch(NamedTuple):
    """What `threads.run` needs for one pass over one shape."""

    kernel: Kernel
    job: np.ndarray
    items: int
    scratch: tuple[int, np.dtype | type]  # the size and the dtype of each thread's buffer


def run(step: distance.AnyPart, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return distance.run(step, operands, one_pass, coordinates)


def one_pass(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Run a pass on a mask or on costs, and return its result and any codes.

    If `owned`, the source and `nearest` may be overwritten.
    """
    if not step.first:
        costs = source if owned else source.copy()
        if nearest is not None and not owned:
            nearest = nearest.copy()
        codes = _NO_CODES if nearest is None else nearest
        return _take_envelopes(step, costs, codes), nearest

    shape = source.shape
    costs = np.empty(shape, step.store)
    # The codes are the last plane of the indices that they will be split into.
    nearest = np.empty((step.planes, *shape), np.int64)[-1] if step.place else None
    codes = _NO_CODES if nearest is None else nearest

    work = _WORK_FOR_A_PIXEL * source.size
    kernel, job, items, scratch = _count_launch(step, shape, threads.count(work))
    threads.run(
        kernel.compiled(step.store.itemsize),
        (source, costs, codes, job),
        items=items,
        work=work,
        scratch=scratch,
    )
    if step.result is None:
        return costs, nearest
    return _take_envelopes(step, costs, codes), nearest


def finished(step: DistancePass, costs: np.ndarray) -> np.ndarray:
    """Turn the costs after the last pass into its result, in place if the types allow."""
    return _take_envelopes(step._replace(first=True), costs, _NO_CODES)


def _take_envelopes(step: DistancePass, costs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Run a later pass in place. For a first pass, only convert the costs to the step's result."""
    shape = costs.shape
    width = step.store.itemsize

    result = costs
    outs = [*_NO_RESULTS]
    if step.result is not None:
        same_width = step.result.itemsize == width
        result = costs.view(step.result) if same_width else np.empty(shape, step.result)
        outs[_RESULT_CHARS.index(step.result.char)] = result

    # A part is the kernel's five arrays, for some of the pixels. The costs come first.
    parts = [(costs, codes, *outs)]
    if step.first:  # There is no envelope left to take, so any cut into lines will do.
        flat = [array.reshape(-1) for array in parts[0]]
        cut = costs.size // _CONVERTED_LINE * _CONVERTED_LINE
        parts = []
        if cut > 0:
            parts.append(tuple(array[:cut].reshape(-1, _CONVERTED_LINE) for array in flat))
        if cut < costs.size:
            parts.append(tuple(array[cut:] for array in flat))

    for part in parts:
        part_costs = part[0]
        kernel, job, items, scratch = _envelope_launch(step, part_costs.shape, shape[step.axis])
        work = _WORK_FOR_A_PIXEL * part_costs.size
        threads.run(kernel.compiled(width), (*part, job), items=items, work=work, scratch=scratch)
    _lower_to(step.ceiling, result)
    return result


def _lower_to(ceiling: float, distances: np.ndarray) -> None:
    """Replace the distances that are above the ceiling, in place."""
    if ceiling < math.inf:
        threads.in_parts(lambda part: np.minimum(part, ceiling, out=part), distances)


def for_any_shape(step: Distance) -> Routine:
    """Return a routine for small images, which runs all passes of a crop in one kernel call."""

    def pass_by_pass(images: Sequence[np.ndarray], out: np.ndarray | None) -> Any:
        return into(out, run(step, [*images], None))

    last = step.passes[-1]
    if step.indexed or len(step.passes) == 1 or last.store != np.int32:
        return pass_by_pass

    kernel = _WHOLE.compiled(4)
    dtype = step.dtype
    result_slot = _RESULTS.index(step.dtype)
    rank = len(step.passes)

    # The kernel replaces the sizes in these jobs by those of each crop.
    jobs = []
    for along in step.passes:
        job, _ = _job(along, sizes=(1, 1, 1), lines=1, fits_float32=True)
        jobs.append(job)
    passes = np.concatenate(jobs)

    def at_once(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        mask = images[0]
        if mask.size > MAX_CROP_PIXELS or mask.ndim != rank:
            return pass_by_pass(images, out)

        shape = mask.shape
        result = np.empty(shape, dtype) if out is None else out
        outs = [*_NO_RESULTS]
        outs[result_slot] = result

        longest_pitch = max(shape) + EXTRA_MARGINS * MARGIN
        buffer = threads.new_scratch((LINES + _NARROW_SPARE_LINES) * longest_pitch, last.store)
        costs = np.empty(shape, last.store)
        running_job = np.empty(1, _JOB)
        counter = np.empty(1, np.int64)
        kernel(mask, costs, _NO_CODES, *outs, mask, passes, running_job, buffer, counter)
        _lower_to(last.ceiling, result)
        return result

    return at_once


def coordinates(codes: np.ndarray, digits: Sequence[tuple[int, int]]) -> np.ndarray:
    """Split codes into one index for each pair of place and radix.

    This works in place if `one_pass` has reserved the planes, and each index is a field of bits.
    """
    indices = codes.base
    are_bit_fields = all(number.bit_count() == 1 for digit in digits for number in digit)
    if indices is None or indices.shape != (len(digits), *codes.shape) or not are_bit_fields:
        return reference.coordinates(codes, digits)

    fields = np.array([(place.bit_length() - 1, radix - 1) for place, radix in digits], _FIELD)
    threads.run(
        _SPLIT.compiled(8),
        (indices, fields),
        items=ceil_div(codes.size, BLOCK),
        work=indices.nbytes,
        scratch=(0, "i8"),
    )
    return indices


@caches.bounded(maxsize=64)
def _count_launch(step: DistancePass, shape: tuple[int, ...], team: int) -> _Launch:
    """Lay out a first pass, with strips narrow enough that each thread of the team gets one."""
    outer, length, inner = _sizes_around(shape, step.axis)
    strips = max(ceil_div(inner, _COLUMNS), ceil_div(team, outer))
    columns = ceil_div(inner, strips)
    job, items = _job(step, (outer, length, inner), round_up(columns, _MOST_LANES))
    return _Launch(_COUNT, job, items, (columns + _MOST_LANES, key_dtype(step.store)))


@caches.bounded(maxsize=64)
def _envelope_launch(step: DistancePass, shape: tuple[int, ...], axis_length: int) -> _Launch:
    """Lay out a later pass or a conversion, with a 32-bit buffer if the costs allow one.

    A conversion's `shape` is an arbitrary cut, so the true length of the axis is given apart.
    """
    axis = len(shape) - 1 if step.first else step.axis
    outer, length, inner = _sizes_around(shape, axis)
    is_euclidean = step.metric == "euclidean"
    largest_result = step.largest + (axis_length - 1) ** (2 if is_euclidean else 1)

    # The pitch is an odd number of margins, and so of cache lines if the costs have 32 bits. That
    # spreads the lines of a strip over the sets of the cache.
    pitch = MARGIN * ((length // MARGIN + EXTRA_MARGINS) | 1)
    lines_that_fit = _BUFFER_BYTES // (8 * pitch)
    lines = max(min(inner, LINES, lines_that_fit), 1)
    fits_float32 = largest_result < _EXACT_IN_FLOAT32
    job, items = _job(step, (outer, length, inner), lines, pitch, fits_float32)

    is_narrow = step.store.itemsize == 4
    if is_narrow and largest_result < _INT32_MAX:
        # The 32-bit envelope carries codes only for the Euclidean metric, and only if they fit.
        can_carry_codes = is_euclidean and step.place * length <= _INT32_MAX
        if step.largest < MAX_COST and (can_carry_codes or not step.place):
            return _Launch(_NARROW, job, items, ((lines + _NARROW_SPARE_LINES) * pitch, np.int32))
    elif is_narrow and step.result is not None and not step.first:
        job["absent"] = _INT64_MAX  # A true cost might equal the store's own mark for no target.
    return _Launch(_WIDE, job, items, ((lines + _WIDE_SPARE_LINES) * pitch, np.int64))


def _sizes_around(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    """Return the product of the lengths before an axis, its own length, and the product after."""
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def _job(
    step: DistancePass,
    sizes: tuple[int, int, int],
    lines: int,
    pitch: int = 0,
    fits_float32: bool = False,
) -> tuple[np.ndarray, int]:
    """Return a kernel's job for strips of this many lines, and the number of its items."""
    outer, length, inner = sizes
    strips = ceil_div(inner, lines)
    # Short strips are claimed many at a time, or the threads would fight over the counter.
    batch = ceil_div(_BATCH, length * min(lines, inner))
    total = outer * strips

    layout = length, inner, lines, strips, pitch, batch, total, fits_float32  # as in `_LAYOUT`
    job = np.frombuffer(bytearray(_PACK_JOB(*layout, *_settings(step))), _JOB)
    return job, ceil_div(total, batch)


@caches.bounded(maxsize=64)
def _settings(step: DistancePass) -> tuple[int, ...]:
    """Return the values of `_SETTINGS` for a pass."""
    weighted = step.store.kind == "f"
    return pack(
        record(*_SETTINGS),
        metric=METRICS.index(step.metric),
        weight=bits_of(step.weight, step.store) if weighted else 0,
        none=bits_of(step.none, step.store),
        absent=bits_of(step.none, step.store),
        to_true=step.to_true,
        place=step.place,
        only_convert=step.first,
        result=COSTS if step.result is None else SINGLES + _RESULTS.index(step.result),
        limit=bits_of(step.limit or 0, np.dtype(np.float64 if weighted else np.int64)),
    ).item()
