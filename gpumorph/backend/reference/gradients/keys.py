"""Between pixels and keys that hold their indices."""

import numpy as np

from gpumorph.planning.gradients.winners import INDEX, KEY, Tag, Untag


def run(step: Tag | Untag, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image = operands[0]
    if isinstance(step, Untag):
        is_none = (image == np.iinfo(KEY).min) | (image == np.iinfo(KEY).max)
        return np.where(is_none, step.none, image & 2**32 - 1).astype(step.dtype)
    orders = image.astype(KEY) if image.dtype == INDEX else np.abs(image).view(INDEX).astype(KEY)
    if image.dtype != INDEX:
        orders = np.where(
            np.isnan(image), step.nan * step.sign, np.where(image < 0, -orders, orders)
        )
    indices = np.arange(image.size).reshape(image.shape) % step.period + step.first
    return step.sign * orders << 32 | indices
