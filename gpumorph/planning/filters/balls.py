"""Recognising a window as a ball or a diamond, by which distances can filter."""

from fractions import Fraction

import numpy as np

from gpumorph.planning.distance.transform import Distance, transform
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.window import Window


def ball_limit(window: Window) -> int | None:
    """Return the squared radius of the centred ball that a window is, or None."""
    sizes = {size for size in window.shape if size > 1}
    if window.heights is not None or len(sizes) > 1 or not window.is_symmetric:
        return None
    if window.mask is None:
        limit = sum(high**2 for high in window.high)
    else:
        *leading, last = np.ix_(*(np.arange(-high, high + 1) ** 2 for high in window.high if high))
        mask = window.mask.squeeze()
        rows = sum(leading, np.zeros(1, int))
        half = np.count_nonzero(mask, axis=-1, keepdims=True) // 2
        limit = int((rows + half**2)[mask.any(axis=-1, keepdims=True)].max())
        if not np.array_equal(mask, last <= limit - rows):
            return None
    return limit if limit < (max(window.high) + 1) ** 2 else None


def diamond_radius(window: Window) -> int | None:
    """Return the radius of a centred diamond of three or more axes. Flatter ones are few lines."""
    radius = max(window.high)
    spanned = sum(size > 1 for size in window.shape)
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


def transform_for(
    backend: str, shape: tuple[int, ...], window: Window, dilate: bool, mode: str
) -> Distance:
    """Plan the transform that filters by a ball. Under "wrap" it is of the padded image."""
    if mode == "wrap":
        shape = tuple(n + 2 * min(high, n) for n, high in zip(shape, window.high, strict=True))
    spacing = {axis: 1.0 for axis, high in enumerate(window.high) if high} or {0: 1.0}
    metric = "euclidean"
    squared = ball_limit(window)
    if squared is None:
        metric = "cityblock"
        squared = (diamond_radius(window) or 0) ** 2
    limit = Fraction(squared)
    return transform(0, backend, shape, spacing, metric, BOOL, to_true=dilate, limit=limit)
