"""Converting pixels to keys that hold their indices, and keys to those indices."""

import numpy as np

from gpumorph.planning.gradients.winners import INDEX, KEY, Tag, Untag

_INDEX_BITS = 2**32 - 1


def run(step: Tag | Untag, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    if isinstance(step, Untag):
        return _untag(step, operands[0])
    return _tag(step, operands[0])


def _tag(step: Tag, image: np.ndarray) -> np.ndarray:
    if image.dtype == INDEX:  # The pixels are orders already.
        orders = step.sign * image.astype(KEY)
    else:
        magnitudes = np.abs(image).view(INDEX).astype(KEY)
        orders = step.sign * np.where(image < 0, -magnitudes, magnitudes)
        orders = np.where(np.isnan(image), step.nan, orders)
    indices = np.arange(image.size).reshape(image.shape) % step.period + step.first
    return (orders << 32) | indices


def _untag(step: Untag, keys: np.ndarray) -> np.ndarray:
    is_extreme = (keys == np.iinfo(KEY).min) | (keys == np.iinfo(KEY).max)
    return np.where(is_extreme, step.none, keys & _INDEX_BITS).astype(step.dtype)
