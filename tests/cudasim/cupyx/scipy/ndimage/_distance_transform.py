"""The Euclidean distance transform."""

import numpy as np
from scipy import ndimage

from cupyx import _host


def distance_transform_edt(
    image,
    sampling=None,
    return_distances=True,
    return_indices=False,
    distances=None,
    indices=None,
    *,
    block_params=None,
    float64_distances=True,
):
    if image.ndim not in (2, 3):
        raise NotImplementedError("only planes and volumes")
    dtype = np.float64 if float64_distances else np.float32
    steps = np.ravel(1 if sampling is None else sampling).tolist()
    is_common = len(set(steps)) == 1
    mask = _host.pixels(image) != 0
    spacing = None if is_common else steps
    found, nearest = _host.call(ndimage.distance_transform_edt, mask, spacing, True, True)
    results = []
    if return_distances:
        scaled = found.astype(dtype) * dtype(steps[0] if is_common else 1)
        results.append(_host.up(scaled, distances))
    if return_indices:
        results.append(_host.up(nearest.astype(np.int16 if image.ndim == 2 else np.int32), indices))
    return results[0] if len(results) == 1 else tuple(results)
