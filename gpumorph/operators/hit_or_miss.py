"""Finding a pattern of foreground and background."""

from typing import Any, NamedTuple

import numpy as np

from gpumorph import libraries, validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.calls.operands import Operand
from gpumorph.footprints import masks
from gpumorph.footprints.convert import as_footprint, is_sequence
from gpumorph.footprints.footprint import Footprint, read_mask
from gpumorph.hints import ArrayT, Axes, BackendName, FilterMethod, Image, Mode
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.pointwise import BOOL, difference, nonzero, pointwise
from gpumorph.planning.recipe import Value


class _Pattern(NamedTuple):
    """The recipe's options. `hits` or `misses` is None if it has no cell."""

    hits: Footprint | None
    misses: Footprint | None
    mode: str
    cval: Any


@operator
def hit_or_miss(
    image: Image[ArrayT],
    hit: Any,
    miss: Any = None,
    *,
    axes: Axes = None,
    mode: Mode = "constant",
    cval: Any = False,
    method: FilterMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Mark where `hit` lies wholly on the foreground and `miss` wholly on the background.

    Parameters
    ----------
    image : array
        Non-zero is foreground.
    hit : Footprint or array_like
        A mask. Without `miss`, a template of 1 (hit), -1 (miss) and 0 (either).
    miss : Footprint or array_like, optional
        A mask of any shape, aligned with `hit` by their origins. One of the two may be empty,
        and they must not overlap.
    mode, cval
        As for `erode`; by default, all beyond the border is background.
    axes, method, backend, out
        As for `erode`.

    {marks}

    Examples
    --------
    The left end of each run:

    >>> gm.hit_or_miss(np.array([1, 1, 0, 0, 1]), [-1, 1, 0]).astype(int)
    array([1, 0, 0, 0, 1])
    """
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)

    if is_sequence(hit):
        hit = as_footprint(hit, len(spanned))
    if is_sequence(miss):
        miss = as_footprint(miss, len(spanned))
    if miss is None and not isinstance(hit, Footprint):
        hit, miss = _split_template(hit)

    hits = _checked_mask("hit", hit, spanned, received)
    misses = _checked_mask("miss", miss, spanned, received)
    if hits is None and misses is None:
        raise ValueError("hit and miss are both empty; one of them must have a cell set")
    if hits is not None and misses is not None and _overlap(hits, misses):
        raise ValueError("hit and miss overlap, so that nothing could match; keep them apart")

    outside = checks.cval(cval, BOOL) if mode == "constant" else False
    pattern = _Pattern(hits, misses, validation.choice("mode", mode, checks.MODES), outside)
    return job(
        _recipe,
        (received,),
        pattern,
        backend=backend,
        out=out,
        axes=spanned,
        method=method,
        result=BOOL,
    )


def _recipe(image: Value, pattern: _Pattern) -> Value:
    """Keep the pixels where the hits fit into the foreground, and no miss touches it."""
    mask = nonzero(image)
    by = Filtering(pattern.hits, mode=pattern.mode, cval=pattern.cval)
    if pattern.misses is None:
        return eroded(mask, by)
    # Dilation mirrors its footprint, so the misses are mirrored first to undo that.
    touched = dilated(mask, by._replace(footprint=pattern.misses.mirrored()))
    if pattern.hits is None:
        return pointwise("negate", touched)
    return difference(eroded(mask, by), touched)


def _split_template(template: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the masks of the hits and the misses in a template of 1, -1 and 0."""
    used = read_mask("hit", template)
    values = libraries.to_host("hit", template)
    hits = values == 1
    misses = values.astype(float) == -1
    others = values[used & ~hits & ~misses]
    if others.size:
        raise ValueError(
            f"without miss, hit must be a template of 1 (hit), -1 (miss) and 0, got {others[0]}"
        )
    return hits, misses


def _checked_mask(name: str, value: Any, axes: tuple[int, ...], image: Operand) -> Footprint | None:
    """Return `hit` or `miss` as a flat footprint, or None if it is absent or empty."""
    if value is None:
        return None
    if not isinstance(value, Footprint):
        mask = read_mask(name, value)
        checks.rank(mask.ndim, axes, image)
        return Footprint(mask) if mask.any() else None
    if value.heights is not None:
        raise TypeError(f"{name} must be a flat footprint, got one with heights")
    checks.rank(value.ndim, axes, image)
    return value


def _overlap(first: Footprint, second: Footprint) -> bool:
    """Tell whether two footprints have an offset in common."""
    # Find the block of offsets that both masks cover: its origin, and its shape.
    origin = []
    shape = []
    for axis in range(first.ndim):
        before = min(each.origin[axis] for each in (first, second))
        onward = min(each.shape[axis] - each.origin[axis] for each in (first, second))
        origin.append(before)
        shape.append(before + onward)

    # A box has every cell of the block, and may be too large to make dense.
    blocks = []
    for footprint in (first, second):
        if not footprint.is_box:
            corner = np.subtract(footprint.origin, origin).tolist()
            blocks.append(np.asarray(footprint)[masks.region(corner, shape)])
    if not blocks:
        return True
    return bool(np.all(blocks, axis=0).any())
