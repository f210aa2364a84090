"""The lattice operations, pixel by pixel."""

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.operators import checks
from gpumorph.operators.call import Call, operator, prepare
from gpumorph.planning.builder import Builder


@operator
def negate(image: Array, *, backend: str | None = None, out: Array | None = None) -> Call:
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
    return prepare(_negate, (arrays.as_image("image", image),), backend, out)


@operator
def infimum(a: Array, b: Array, *, backend: str | None = None, out: Array | None = None) -> Call:
    """Take the lower of two images at each pixel; on bool, their intersection. NaN propagates.

    Parameters
    ----------
    a, b : array
        Of equal shape and dtype, on one device.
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
    return prepare(_infimum, _pair(a, b), backend, out)


@operator
def supremum(a: Array, b: Array, *, backend: str | None = None, out: Array | None = None) -> Call:
    """Take the higher of two images at each pixel; on bool, their union. NaN propagates.

    Parameters
    ----------
    a, b : array
        Of equal shape and dtype, on one device.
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
    return prepare(_supremum, _pair(a, b), backend, out)


@operator
def difference(a: Array, b: Array, *, out: Array | None = None) -> Call:
    """Subtract as the top-hats do. This and the next two serve `ndimage`, and are not public."""
    return prepare(Builder.difference, _pair(a, b), None, out)


@operator
def subtract(a: Array, b: Array, *, out: Array) -> Call:
    """Subtract integers, wrapping round."""
    return prepare(_subtract, _pair(a, b), None, out)


@operator
def nonzero(image: Array) -> Call:
    return prepare(Builder.nonzero, (arrays.as_image("image", image),), None, None)


def _pair(a: Array, b: Array) -> tuple[Array, Array]:
    a, b = arrays.as_image("a", a), arrays.as_image("b", b)
    checks.alike("b", b, "a", a)
    return a, b


def _negate(steps: Builder, image: int) -> int:
    return steps.pointwise("negate", image)


def _infimum(steps: Builder, a: int, b: int) -> int:
    return steps.pointwise("infimum", a, b)


def _supremum(steps: Builder, a: int, b: int) -> int:
    return steps.pointwise("supremum", a, b)


def _subtract(steps: Builder, a: int, b: int) -> int:
    return steps.pointwise("subtract", a, b)
