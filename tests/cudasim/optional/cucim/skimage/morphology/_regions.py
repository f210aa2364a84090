"""Small objects, isotropic operators, reconstruction and thinning."""

import functools
import warnings

import cupy
import numpy as np
from cupyx import _host
from cupyx.scipy.ndimage import distance_transform_edt
from skimage import morphology


class DEPRECATED:
    """The default of a deprecated parameter."""


def _with_the_old_size(function):
    """As in cuCIM, a decorator turns the second argument into `max_size`, which is one less."""

    @functools.wraps(function)
    def run(ar, size=DEPRECATED, *args, **kwargs):
        if size is not DEPRECATED:
            warnings.warn("use max_size", FutureWarning, stacklevel=2)
            kwargs["max_size"] = size - 1
        return function(ar, DEPRECATED, *args, **kwargs)

    return run


@_with_the_old_size
def remove_small_objects(ar, min_size=DEPRECATED, connectivity=1, *, max_size=64, out=None):
    return _host.up(
        _host.call(
            morphology.remove_small_objects, ar, connectivity=connectivity, max_size=max_size
        ),
        out,
    )


@_with_the_old_size
def remove_small_holes(ar, area_threshold=DEPRECATED, connectivity=1, *, max_size=64, out=None):
    return _host.up(
        _host.call(morphology.remove_small_holes, ar, connectivity=connectivity, max_size=max_size),
        out,
    )


def isotropic_erosion(image, radius, out=None, spacing=None):
    distances = distance_transform_edt(image, spacing, float64_distances=False)
    return cupy.greater(distances, radius, out=out)


def isotropic_dilation(image, radius, out=None, spacing=None):
    distances = distance_transform_edt(cupy.logical_not(image), spacing, float64_distances=False)
    return cupy.less_equal(distances, radius, out=out)


def reconstruction(
    seed, mask, method="dilation", footprint=None, offset=None, *, reconstruct_on_cpu="auto"
):
    dtype = np.promote_types(seed.dtype, mask.dtype)
    if method == "erosion" and dtype.kind == "u":
        dtype = np.promote_types(dtype, np.int8)
    images = [_host.pixels(each).astype(float) for each in (seed, mask)]
    found = _host.call(morphology.reconstruction, *images, method, footprint, offset)
    return _host.up(found.astype(dtype))


def thin(image, max_num_iter=None):
    return _host.up(_host.call(morphology.thin, _host.pixels(image) != 0, max_num_iter))
