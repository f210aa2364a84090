"""The lattice operations, pixel by pixel."""

import numbers
from typing import Any

import numpy as np

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, BackendName, Image, OtherImage
from gpumorph.planning.pointwise import pointwise
from gpumorph.planning.recipe import Value


@operator
def negate(
    image: Image[ArrayT], *, backend: BackendName | None = None, out: Array | None = None
) -> ArrayT:
    """Reverse the order of the values: ``~x`` for bool and integers, ``-x`` for floats.

    Parameters
    ----------
    {image}
    {where}

    {returns}

    Examples
    --------
    >>> gm.negate(np.array([0, 55, 255], np.uint8))
    array([255, 200,   0], dtype=uint8)
    """
    images = (operands.image("image", image),)
    return job(lambda x, _: pointwise("negate", x), images, (), backend=backend, out=out)


@operator
def infimum(
    a: Image[ArrayT], b: OtherImage, *, backend: BackendName | None = None, out: Array | None = None
) -> ArrayT:
    """Take the lower of two images at each pixel; on bool, their intersection. NaN propagates.

    Parameters
    ----------
    {either}
    {where}

    {returns}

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
    {either}
    {where}

    {returns}

    Examples
    --------
    >>> gm.supremum(np.array([1, 5]), np.array([3, 2]))
    array([3, 5])
    """
    return _extreme("supremum", a, b, backend, out)


def _extreme(operation: str, a: Any, b: Any, backend: str | None, out: Any) -> Any:
    a = validation.scalar("a", a)
    b = validation.scalar("b", b)
    image, number = (b, a) if isinstance(a, numbers.Real | np.bool_) else (a, b)
    if not isinstance(number, numbers.Real | np.bool_):
        images = operands.pair("b", b, "a", a)[::-1]
        return job(lambda x, y, _: pointwise(operation, x, y), images, (), backend=backend, out=out)
    image = operands.image("the image", image)
    low, high = arrays.limits(image.dtype)
    # A number beyond the dtype's range on this side changes nothing.
    number = min(number, high) if operation == "infimum" else max(number, low)
    level = checks.cval(number, image.dtype, "the number")

    def clipped(x: Value, _: Any) -> Value:
        return pointwise(operation, x, pointwise("full", x, amount=level))

    return job(clipped, (image,), (), backend=backend, out=out)
