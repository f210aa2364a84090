"""The lattice operations, pixel by pixel."""

import numbers
from typing import Any

import numpy as np

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.calls import checks
from gpumorph.calls.call import compute, operator
from gpumorph.hints import (
    ArrayT,
    BackendName,
    Image,
    OtherImage,
)
from gpumorph.planning import pointwise
from gpumorph.planning.recipe import Value


@operator
def negate(
    image: Image[ArrayT], *, backend: BackendName | None = None, out: Array | None = None
) -> ArrayT:
    """Reverse the order of the values: ``~x`` for bool and integers, ``-x`` for floats.

    Parameters
    ----------
    image : array
        Bool, integer or float.
    backend, out
        As for `erode`.

    Returns
    -------
    array
        With the image's array type, device, shape and dtype.

    Examples
    --------
    >>> gm.negate(np.array([0, 55, 255], np.uint8))
    array([255, 200,   0], dtype=uint8)
    """
    return _compute("negate", (arrays.as_image("image", image),), backend, out)


@operator
def infimum(
    a: Image[ArrayT], b: OtherImage, *, backend: BackendName | None = None, out: Array | None = None
) -> ArrayT:
    """Take the lower of two images at each pixel; on bool, their intersection. NaN propagates.

    Parameters
    ----------
    a, b : array
        Of equal shape and dtype, on one device. One may be a number, at which the other is clipped.
    backend, out
        As for `erode`.

    Returns
    -------
    array
        With the array type, device, shape and dtype of `a`.

    Examples
    --------
    >>> gm.infimum(np.array([1, 5]), np.array([3, 2]))
    array([1, 2])
    """
    return _extreme("infimum", a, b, backend, out)


@operator
def supremum(
    a: Image[ArrayT], b: OtherImage, *, backend: BackendName | None = None, out: Array | None = None
) -> ArrayT:
    """Take the higher of two images at each pixel; on bool, their union. NaN propagates.

    Parameters
    ----------
    a, b : array
        Of equal shape and dtype, on one device. One may be a number, at which the other is clipped.
    backend, out
        As for `erode`.

    Returns
    -------
    array
        With the array type, device, shape and dtype of `a`.

    Examples
    --------
    >>> gm.supremum(np.array([1, 5]), np.array([3, 2]))
    array([3, 5])
    """
    return _extreme("supremum", a, b, backend, out)


@operator
def difference(a: Image[ArrayT], b: OtherImage, *, out: Array | None = None) -> ArrayT:
    """Subtract as the top-hats do. This and the next two serve `ndimage`, and are not public."""
    return _compute("difference", _pair(a, b), None, out)


@operator
def subtract(a: Image[ArrayT], b: OtherImage, *, out: Array) -> ArrayT:
    """Subtract integers, wrapping round."""
    return _compute("subtract", _pair(a, b), None, out)


@operator
def nonzero(image: Image[ArrayT]) -> ArrayT:
    return _compute("nonzero", (arrays.as_image("image", image),), None, None)


def _extreme(operation: str, a: Any, b: Any, backend: str | None, out: Array) -> Any:
    a, b = validation.scalar("a", a), validation.scalar("b", b)
    image, number = (b, a) if isinstance(a, numbers.Real | np.bool_) else (a, b)
    if not isinstance(number, numbers.Real | np.bool_):
        return _compute(operation, _pair(a, b), backend, out)
    image = arrays.as_image("the image", image)
    low, high = arrays.limits(image.dtype)
    # A number beyond the dtype's range on this side changes nothing.
    number = min(number, high) if operation == "infimum" else max(number, low)
    options = operation, checks.cval(number, image.dtype, "the number")
    return compute(_clipped, (image,), options, backend=backend, out=out)


def _clipped(image: Value, options: tuple[str, Any]) -> Value:
    operation, number = options
    return pointwise.pointwise(operation, image, pointwise.pointwise("full", image, amount=number))


def _pair(a: Array, b: Array) -> tuple[Array, Array]:
    a, b = arrays.as_image("a", a), arrays.as_image("b", b)
    checks.alike("b", b, "a", a)
    return a, b


def _compute(operation: str, images: tuple[Array, ...], backend: str | None, out: Array) -> Any:
    return compute(_recipe, images, (operation,), backend=backend, out=out)


def _recipe(*images_and_options: Any) -> Value:
    *images, (operation,) = images_and_options
    return (
        pointwise.nonzero(*images)
        if operation == "nonzero"
        else pointwise.pointwise(operation, *images)
    )
