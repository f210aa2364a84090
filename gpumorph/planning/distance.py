"""A distance transform as one pass for each axis, and the balls that it can filter by."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from gpumorph.footprints.shapes import TOLERANCE
from gpumorph.planning.plan import Distance, DistancePass
from gpumorph.planning.window import Window

METRICS = ("euclidean", "cityblock", "chessboard")
# With 32-bit costs, the GPU steps across the lines in 32 bits, and packs a position on a line with
# one in a band of about the root of its length.
MAX_GPU_LINES, _MAX_GPU_LENGTH = 2**30, 2**21

_BOOL = np.dtype(bool)


def transform(
    source: int,
    backend: str,
    shape: tuple[int, ...],
    spacing: dict[int, float],
    metric: str,
    dtype: np.dtype,
    *,
    indices: bool = False,
    to_true: bool = False,
    limit: Fraction | None = None,
) -> Distance:
    """Plan the distances along the axes that `spacing` names.

    With a `limit` on the squared distance, the result is a mask instead: of the pixels within it
    of a true one if `to_true`, else of those beyond it from any false one.
    """
    order = sorted(spacing)
    squared = metric == "euclidean" and len(order) > 1
    if len(order) == 1:  # The metrics agree, and this one needs no squares.
        metric = "cityblock"
    costs = {axis: (shape[axis] - 1) ** (1 + squared) for axis in order}
    exact = all(step == 1 for step in spacing.values()) and sum(costs.values()) < 2**62
    # The CPU keeps the last pass's results in its registers, so they need not fit the store.
    spared = backend == "cpu" and len(order) > 1
    if spared and not indices and sum(costs[axis] for axis in order[:-1]) >= 2**31 - 1:
        order.sort(key=costs.__getitem__)
    largest = sum(costs[axis] for axis in order[: len(order) - spared])
    if backend == "cuda" and (
        any(math.prod(shape) >= MAX_GPU_LINES * shape[axis] for axis in order)
        or any(shape[axis] > _MAX_GPU_LENGTH for axis in order[1:])
    ):
        largest = max(largest, 2**31)
    store = np.dtype(np.float64 if not exact else np.int32 if largest < 2**31 - 1 else np.int64)

    bound: Any = None
    if limit is not None:
        limit = min(limit, Fraction(10**300))
        if exact:
            bound = min(int(limit) if squared else math.isqrt(int(limit)), sum(costs.values()))
        else:
            bound = float(limit) if squared else math.sqrt(limit)
    passes, place = [], 1
    for axis in order:
        last = axis == order[-1]
        # The CPU splits codes by shifts, which are far quicker there than divisions.
        radix = 1 << (shape[axis] - 1).bit_length() if backend == "cpu" else shape[axis]
        passes.append(
            DistancePass(
                axis=axis,
                metric=metric,
                weight=spacing[axis] ** (1 + squared),
                store=store,
                largest=sum(costs[a] for a in order[: order.index(axis)]),
                to_true=to_true,
                first=axis == order[0],
                place=place if indices else 0,
                result=dtype if last else None,
                limit=bound,
                radix=radix,
                planes=len(order) if indices and backend == "cpu" else 1,
            )
        )
        place *= radix
    reach = None
    if limit is not None:
        steps = (
            limit / Fraction(spacing[a]) ** 2 if a in spacing else 0 for a in range(len(shape))
        )
        reach = tuple(math.isqrt(int(count * (1 + Fraction(1, 2**50)))) for count in steps)
    return Distance((source,), dtype, tuple(passes), tuple(spacing) if indices else (), reach)


def squared_limit(radius: float) -> Fraction:
    """Return the largest squared distance that lies within a radius."""
    return Fraction(min(radius, 1e150) ** 2 * (1 + TOLERANCE))


def ball_limit(window: Window) -> int | None:
    """Return the squared radius of the centred ball that a window is, or None."""
    sizes = {size for size in window.shape if size > 1}
    if window.heights is not None or len(sizes) > 1 or not window.is_symmetric:
        return None
    if window.mask is None:
        limit = sum(high**2 for high in window.high)
    else:
        *leading, last = np.ix_(*(np.arange(-high, high + 1) ** 2 for high in window.high if high))
        mask, rows = window.mask.squeeze(), sum(leading, np.zeros(1, int))
        half = np.count_nonzero(mask, axis=-1, keepdims=True) // 2
        limit = int((rows + half**2)[mask.any(axis=-1, keepdims=True)].max())
        if not np.array_equal(mask, last <= limit - rows):
            return None
    return limit if limit < (max(window.high) + 1) ** 2 else None


def diamond_radius(window: Window) -> int | None:
    """Return the radius of a centred diamond of three or more axes. Flatter ones are few lines."""
    radius, spanned = max(window.high), sum(size > 1 for size in window.shape)
    if window.mask is None or window.heights is not None or spanned < 3:
        return None
    if any(
        (low, size) not in ((0, 1), (-radius, 2 * radius + 1))
        for low, size in zip(window.low, window.shape, strict=True)
    ):
        return None
    return radius if np.array_equal(window.mask, diamond(window, radius).dense()) else None


def diamond(like: Window, radius: int) -> Window:
    """Return the cells within so many steps, along the axes that another window spans."""
    highs = [radius * (size > 1) for size in like.shape]
    *leading, last = np.ix_(*(np.abs(np.arange(-high, high + 1, dtype=np.int32)) for high in highs))
    mask = last <= radius - sum(leading)
    return Window(tuple(-high for high in highs), mask.shape, mask)


def is_ball(window: Window) -> bool:
    """Tell whether a window is all that lies within some Euclidean or city-block distance."""
    return ball_limit(window) is not None or diamond_radius(window) is not None


def for_ball(
    backend: str, shape: tuple[int, ...], window: Window, dilate: bool, mode: str
) -> Distance:
    """Plan the transform that filters by a ball. Under "wrap" it is of the padded image."""
    if mode == "wrap":
        shape = tuple(n + 2 * min(high, n) for n, high in zip(shape, window.high, strict=True))
    spacing = {axis: 1.0 for axis, high in enumerate(window.high) if high} or {0: 1.0}
    metric, squared = "euclidean", ball_limit(window)
    if squared is None:
        metric, squared = "cityblock", (diamond_radius(window) or 0) ** 2
    limit = Fraction(squared)
    return transform(0, backend, shape, spacing, metric, _BOOL, to_true=dilate, limit=limit)
