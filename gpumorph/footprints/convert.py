"""Everything that may stand for a footprint, turned into one."""

import functools
import numbers
from typing import Any

import numpy as np

from gpumorph import validation
from gpumorph.footprints import masks, shapes
from gpumorph.footprints.footprint import Footprint, read_mask

_MAX_REMEMBERED_CELLS = 2**16


def as_footprint(value: Any, ndim: int) -> Footprint:
    """Convert an operator's `footprint` argument. None gives the cross of rank `ndim`."""
    if isinstance(value, Footprint):
        return value if value._live is None else value._with_heights(value._live)
    if value is None:
        return neighbours(ndim, 1)
    if is_sequence(value):
        return _summed(tuple((as_footprint(part, ndim), _repeats(n)) for part, n in value))
    mask = read_mask("footprint", value)
    if mask.size > _MAX_REMEMBERED_CELLS:
        return Footprint(mask)
    return _remembered(mask.shape, mask.tobytes())


@functools.cache
def neighbours(ndim: int, connectivity: int) -> Footprint:
    """Return `neighborhood` for checked arguments, built only once."""
    return shapes.neighborhood(ndim, connectivity)


@functools.lru_cache(maxsize=64)
def _remembered(shape: tuple[int, ...], cells: bytes) -> Footprint:
    """Spare a loop over small images from checking the same mask again."""
    return Footprint(np.frombuffer(cells, bool).reshape(shape))


def is_sequence(value: Any) -> bool:
    """Recognise scikit-image's ``((array, repeats), ...)``."""
    return (
        isinstance(value, tuple | list)
        and len(value) > 0
        and all(
            isinstance(pair, tuple | list)
            and len(pair) == 2
            and (isinstance(pair[0], tuple | list) or getattr(pair[0], "ndim", 0) > 0)
            and isinstance(pair[1], numbers.Number)
            for pair in value
        )
    )


def _repeats(count: Any) -> int:
    return validation.integer("each repeat count in a footprint sequence", count, 0)


@functools.lru_cache(maxsize=16)
def _summed(parts: tuple[tuple[Footprint, int], ...]) -> Footprint:
    ranks = sorted({part.ndim for part, _ in parts})
    if len(ranks) > 1:
        raise ValueError(f"the parts of a footprint sequence must have one rank, got {ranks}")
    if not all(part.is_box for part, _ in parts):
        axes = range(ranks[0])
        masks.check_cells([1 + sum((p.shape[a] - 1) * n for p, n in parts) for a in axes])
    terms = [_multiple(part, count) for part, count in parts if count]
    return functools.reduce(Footprint.__add__, terms) if terms else shapes.box(*[1] * ranks[0])


def _multiple(part: Footprint, count: int) -> Footprint:
    """Return the sum of `count` copies of a footprint."""
    if part.is_box and part.heights is None:
        shape = tuple((size - 1) * count + 1 for size in part.shape)
        return Footprint._build(shape, tuple(at * count for at in part.origin))
    if count == 1:
        return part
    half = _multiple(part, count // 2)
    return half + half + part if count % 2 else half + half
