"""Everything that may stand for a footprint, turned into one."""

import functools
import numbers
from typing import Any

import numpy as np

from gpumorph import caches, validation
from gpumorph.footprints import masks, shapes
from gpumorph.footprints.footprint import Footprint, read_mask

_MAX_REMEMBERED_CELLS = 2**16


def as_footprint(value: Any, ndim: int) -> Footprint:
    """Convert an operator's `footprint` argument. None gives the cross of rank `ndim`."""
    if isinstance(value, Footprint):
        # Live heights are looked at anew for each call, since they may be plain numbers by now.
        return value if value._live is None else value._with_heights(value._live)
    if value is None:
        return neighbours(ndim, 1)
    if is_sequence(value):
        parts = tuple((as_footprint(part, ndim), _repeats(count)) for part, count in value)
        return _summed(parts)
    mask = read_mask("footprint", value)
    if mask.size > _MAX_REMEMBERED_CELLS:
        return Footprint(mask)
    return _remembered(mask.shape, mask.tobytes())


def numbered(footprint: Footprint) -> Footprint:
    """Return a footprint in which each cell's height is its own flat index."""
    mask = np.asarray(footprint)
    return Footprint(mask, footprint.origin, np.arange(mask.size).reshape(mask.shape))


@functools.cache
def neighbours(ndim: int, connectivity: int) -> Footprint:
    """Return `neighborhood` for checked arguments, built only once."""
    return shapes.neighborhood(ndim, connectivity)


@functools.lru_cache(maxsize=64)
def _remembered(shape: tuple[int, ...], cells: bytes) -> Footprint:
    """Return a mask's footprint from a cache, so that a loop over small images builds it once."""
    return Footprint(np.frombuffer(cells, bool).reshape(shape))


def is_sequence(value: Any) -> bool:
    """Recognise scikit-image's ``((array, repeats), ...)``."""
    return isinstance(value, tuple | list) and len(value) > 0 and all(map(_is_repeated_mask, value))


def _is_repeated_mask(pair: Any) -> bool:
    """Recognise one ``(array, repeats)`` of such a sequence."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        return False
    mask, repeats = pair
    is_array = isinstance(mask, tuple | list) or getattr(mask, "ndim", 0) > 0
    return is_array and isinstance(repeats, numbers.Number)


def _repeats(count: Any) -> int:
    return validation.integer("each repeat count in a footprint sequence", count, 0)


@caches.bounded(maxsize=16)
def _summed(parts: tuple[tuple[Footprint, int], ...]) -> Footprint:
    """Return the Minkowski sum of footprints, each of which is paired with its number of copies."""
    ranks = sorted({part.ndim for part, _ in parts})
    if len(ranks) > 1:
        raise ValueError(f"the parts of a footprint sequence must have one rank, got {ranks}")
    (ndim,) = ranks

    if not all(part.is_box for part, _ in parts):  # Only a sum of boxes is never made dense.
        shape = [
            1 + sum((part.shape[axis] - 1) * count for part, count in parts) for axis in range(ndim)
        ]
        masks.check_cells(shape)

    terms = [_multiple(part, count) for part, count in parts if count]
    if not terms:
        return shapes.box([1] * ndim)
    return functools.reduce(Footprint.__add__, terms)


def _multiple(part: Footprint, count: int) -> Footprint:
    """Return the sum of `count` copies of a footprint."""
    if part.is_box and part.heights is None:
        shape = tuple((size - 1) * count + 1 for size in part.shape)
        origin = tuple(index * count for index in part.origin)
        return Footprint._build(shape, origin)
    if count == 1:
        return part
    half = _multiple(part, count // 2)
    return half + half + part if count % 2 else half + half
