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
    received = operands.image("image", image)
    return job(_negated, (received,), (), backend=backend, out=out)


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


def _negated(image: Value, _options: tuple[()]) -> Value:
    return pointwise("negate", image)


def _extreme(operation: str, a: Any, b: Any, backend: str | None, out: Array | None) -> Any:
    """Return the job for the "infimum" or "supremum" of two images, or of an image and a number."""
    a = validation.scalar("a", a)
    b = validation.scalar("b", b)
    if isinstance(a, numbers.Real | np.bool_):
        return _clipping_job(operation, b, a, backend, out)
    if isinstance(b, numbers.Real | np.bool_):
        return _clipping_job(operation, a, b, backend, out)

    def recipe(first: Value, second: Value, _options: tuple[()]) -> Value:
        return pointwise(operation, first, second)

    # `b` comes first here, so that an error says how `b` differs from `a`.
    second, first = operands.pair("b", b, "a", a)
    return job(recipe, (first, second), (), backend=backend, out=out)


def _clipping_job(
    operation: str, image: Any, number: Any, backend: str | None, out: Array | None
) -> Any:
    """Return the job for the "infimum" or "supremum" of an image and a number."""
    received = operands.image("the image", image)
    low, high = arrays.limits(received.dtype)
    # A number beyond the dtype's range on this side changes nothing.
    number = min(number, high) if operation == "infimum" else max(number, low)
    level = checks.cval(number, received.dtype, "the number")

    def recipe(value: Value, _options: tuple[()]) -> Value:
        return pointwise(operation, value, pointwise("full", value, amount=level))

    return job(recipe, (received,), (), backend=backend, out=out)
