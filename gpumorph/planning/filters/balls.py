"""Recognising a window as a ball or a diamond, by which distances can filter."""

from fractions import Fraction

import numpy as np

from gpumorph.planning.distance.transform import Distance, transform
from gpumorph.planning.offer import Offer
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.window import Window


def ball_limit(window: Window) -> int | None:
    """Return the squared radius of the centred ball that a window is, or None."""
    sizes = {size for size in window.shape if size > 1}
    if window.heights is not None or len(sizes) > 1 or not window.is_symmetric:
        return None

    # The only candidate is the squared distance of the furthest cell.
    if window.mask is None:
        limit = sum(high**2 for high in window.high)
    else:
        squares = [np.arange(-high, high + 1) ** 2 for high in window.high if high]
        *leading_squares, column_squares = np.ix_(*squares)
        row_squares = sum(leading_squares, np.zeros(1, int))
        mask = window.mask.squeeze()
        half_widths = np.count_nonzero(mask, axis=-1, keepdims=True) // 2
        has_cells = mask.any(axis=-1, keepdims=True)
        limit = int((row_squares + half_widths**2)[has_cells].max())
        if not np.array_equal(mask, column_squares <= limit - row_squares):
            return None

    # A ball of that radius must have no cell beyond the window's bounding box.
    return limit if limit < (max(window.high) + 1) ** 2 else None


def diamond_radius(window: Window) -> int | None:
    """Return the radius of the centred diamond that a window is, or None.

    Only diamonds of three or more axes count, since a flatter diamond is cheap as a few lines.
    """
    radius = max(window.high)
    spanned = sum(size > 1 for size in window.shape)
    if window.mask is None or window.heights is not None or spanned < 3:
        return None
    for low, size in zip(window.low, window.shape, strict=True):
        is_unspanned = low == 0 and size == 1
        is_centred = low == -radius and size == 2 * radius + 1
        if not (is_unspanned or is_centred):
            return None
    return radius if np.array_equal(window.mask, diamond(window, radius).dense()) else None


def diamond(like: Window, radius: int) -> Window:
    """Return the cells within so many steps, along the axes that another window spans."""
    highs = [radius if size > 1 else 0 for size in like.shape]
    distances = [np.abs(np.arange(-high, high + 1, dtype=np.int32)) for high in highs]
    *leading, last = np.ix_(*distances)
    mask = last <= radius - sum(leading)
    return Window(tuple(-high for high in highs), mask.shape, mask)


def is_ball(window: Window) -> bool:
    """Tell whether a window is all that lies within some Euclidean or city-block distance."""
    return ball_limit(window) is not None or diamond_radius(window) is not None


def transform_for(
    offer: Offer, shape: tuple[int, ...], window: Window, dilate: bool, mode: str
) -> Distance:
    """Plan the transform that filters by a ball. Under "wrap" it is of the padded image."""
    if mode == "wrap":
        shape = tuple(
            length + 2 * min(high, length) for length, high in zip(shape, window.high, strict=True)
        )
    spacing = {axis: 1.0 for axis, high in enumerate(window.high) if high}
    if not spacing:  # The window is a single cell, but a transform needs an axis.
        spacing = {0: 1.0}

    metric = "euclidean"
    squared_radius = ball_limit(window)
    if squared_radius is None:
        metric = "cityblock"
        squared_radius = (diamond_radius(window) or 0) ** 2
    limit = Fraction(squared_radius)
    return transform(0, offer.passes, shape, spacing, metric, BOOL, to_true=dilate, limit=limit)
