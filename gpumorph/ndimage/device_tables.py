"""What SciPy's measurements need for arrays on a GPU: single groups, and CuPy's types of result.

The sums are made on the device, and their table is finished on the host, in SciPy's types.
"""

from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.dropins import declining
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.devices import uploaded, uploaded_for

ONE_GROUP = "one group of pixels, for which gpumorph is no quicker"


def is_one_group(labels: Any, index: Any) -> bool:
    return labels is None or index is None or np.isscalar(index)


def broadcast_labels(image: Array, labels: Any) -> Array:
    """Return the labels in the shape of an image on the device."""
    labels = uploaded_for(image, labels)
    if not arrays.on_device(labels):
        raise Declined("an image on a GPU with labels that are no array of numbers")
    if labels.shape == image.shape:
        return labels
    if np.broadcast_shapes(labels.shape, image.shape) != image.shape:
        raise Declined("labels that are larger than the image")
    with arrays.namespace_at(image) as xp:
        return xp.broadcast_to(labels, image.shape)


def index_on_the_host(index: Any) -> np.ndarray:
    try:
        return np.asarray(arrays.to_numpy(index))
    except TypeError:
        raise Declined("an index that is a list of arrays on a GPU") from None


def mask_of_the_group(image: Array, labels: Any, index: Any) -> Array:
    """Mark the pixels that are measured together: all, those with a label, or those of one."""
    if declining.thread.is_accelerating:
        raise Declined(ONE_GROUP)
    with arrays.namespace_at(image) as xp:
        if labels is None:
            return xp.ones(image.shape, bool)
        labels = broadcast_labels(image, labels)
        if index is not None:
            return labels == index
        if labels.dtype.kind in "if" and (labels < 0).any():
            raise Declined("negative labels with no index, which only some of CuPy's sums count")
        return labels > 0


def sum_of_the_group(image: Array, labels: Any, index: Any) -> Array:
    """Sum in the dtype of an array's own sum, which is exact for all integers."""
    mask = mask_of_the_group(image, labels, index)
    with arrays.namespace_at(image) as xp:
        return xp.where(mask, image, image.dtype.type(0)).sum()


def extrema_for_cupy(extrema: tuple[Any, ...]) -> tuple[Any, ...]:
    """CuPy has the extremes on the device, and their positions on the host."""
    least, greatest, *positions = extrema
    return uploaded(least), uploaded(greatest), *positions


def centres_for_cupy(centres: list[Any] | tuple[Any, ...]) -> list[Array] | tuple[Array, ...]:
    """CuPy gives a list with an array for each label, and for one group a tuple of 0-d arrays."""
    return type(centres)(uploaded(np.array(centres, float)))
