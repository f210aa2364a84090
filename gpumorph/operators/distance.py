"""Distance transforms, and morphology by a radius."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.operators import checks
from gpumorph.operators.call import Call, operator, prepare
from gpumorph.operators.documentation import documented
from gpumorph.planning.builder import Builder
from gpumorph.planning.distance import METRICS

# Within these, no weighted sum of squares leaves the range of a double.
_MIN_SAMPLING, _MAX_SAMPLING = 1e-100, 1e100


@operator
@documented
def distance_transform(
    image: Array,
    *,
    metric: str = "euclidean",
    sampling: Any = None,
    axes: Any = None,
    dtype: Any = np.float32,
    return_indices: bool = False,
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Give each non-zero pixel its exact distance to the nearest zero, or inf if there is none.

    Parameters
    ----------
    {image}
    metric : {"euclidean", "cityblock", "chessboard"}
    {sampling}
    {axes}
    dtype : dtype
        A float type, for the distances.
    return_indices : bool
        Also return where the nearest zero is. Of equally near ones, that with the lowest index
        along the image's last axis is taken, and within that slice the nearest by the same rule.
    {where}

    Returns
    -------
    distances : array
        With the image's array type, device and shape.
    indices : array of int64
        Only with `return_indices`. Shaped ``(len(axes), *image.shape)``; -1 where there is no zero.

    Examples
    --------
    >>> gm.distance_transform(np.array([[0, 1, 1], [1, 1, 1]])).round(2)
    array([[0.  , 1.  , 2.  ],
           [1.  , 1.41, 2.24]], dtype=float32)
    """
    image = arrays.as_image("image", image)
    axes = checks.axes(axes, image.ndim)
    spacing, metric = _sampling(sampling, len(axes)), validation.choice("metric", metric, METRICS)
    sides = [step * (image.shape[axis] - 1) for step, axis in zip(spacing, axes, strict=True)]
    farthest = {"euclidean": math.hypot(*sides), "cityblock": sum(sides)}.get(metric, max(sides))
    result = _holding(dtype, farthest)
    options = {"metric": metric, "sampling": spacing, "indices": bool(return_indices)}
    return prepare(Builder.distance, (image,), backend, out, axes, result=result, **options)


def _sampling(value: Any, count: int) -> tuple[float, ...]:
    if value is None:
        return (1.0,) * count
    steps = arrays.to_host("sampling", value)
    if steps.shape not in ((), (count,)):
        raise ValueError(
            f"sampling must be one number, or one for each of {count} axes; got {value!r}"
        )
    if steps.dtype.kind == "b" or not all(
        _MIN_SAMPLING <= s <= _MAX_SAMPLING for s in steps.ravel().tolist()
    ):
        raise ValueError(f"sampling must be positive and finite (1e-100 to 1e100), got {value!r}")
    return tuple(np.broadcast_to(steps, count).astype(float).tolist())


def _holding(value: Any, farthest: float) -> np.dtype:
    try:
        dtype = arrays.native(np.dtype(value))
    except TypeError:
        raise TypeError(f"dtype must be float16, float32 or float64, got {value!r}") from None
    if dtype.kind != "f" or dtype.itemsize > 8:
        raise TypeError(f"dtype must be float16, float32 or float64, which hold inf; got {dtype}")
    if farthest > float(np.finfo(dtype).max):
        raise ValueError(f"dtype {dtype} cannot hold distances up to {farthest:g}; use a wider one")
    return dtype


class IsotropicOperator(Protocol):
    """The arguments that these operators share, for type checkers and editors."""

    def __call__(
        self,
        image: Array,
        radius: float,
        *,
        sampling: Any = None,
        axes: Any = None,
        method: str = "auto",
        backend: str | None = None,
        out: Array | None = None,
    ) -> Array: ...


def _isotropic_operator(recipe: Callable[[Builder, int], int]) -> IsotropicOperator:
    """Make a public operator, with the shared arguments, of a recipe and its docstring."""

    def check_and_plan(
        image: Array,
        radius: float,
        *,
        sampling: Any = None,
        axes: Any = None,
        method: str = "auto",
        backend: str | None = None,
        out: Array | None = None,
    ) -> Call:
        image = arrays.as_image("image", image)
        axes = checks.axes(axes, image.ndim)
        return prepare(
            recipe,
            (image,),
            backend,
            out,
            axes,
            result=np.dtype(bool),
            radius=validation.finite("radius", radius, 0),
            sampling=_sampling(sampling, len(axes)),
            method=checks.method(method),
        )

    return operator(documented(check_and_plan, like=recipe))


@_isotropic_operator
def isotropic_erode(steps: Builder, image: int) -> int:
    """Keep the pixels that have no zero within `radius`: erosion by a disk, ball or ellipsoid.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_erode(np.array([0, 1, 1, 1, 1]), 2.5).astype(int)
    array([0, 0, 0, 1, 1])
    """
    return steps.isotropic(image, dilate=False)


@_isotropic_operator
def isotropic_dilate(steps: Builder, image: int) -> int:
    """Mark the pixels that have a non-zero one within `radius`.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_dilate(np.array([1, 0, 0, 0, 0]), 1, sampling=0.4).astype(int)
    array([1, 1, 1, 0, 0])
    """
    return steps.isotropic(image, dilate=True)


@_isotropic_operator
def isotropic_opening(steps: Builder, image: int) -> int:
    """Erode, then dilate: remove what a ball of this radius does not fit into.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_opening(np.array([0, 1, 0, 1, 1, 1, 0]), 1).astype(int)
    array([0, 0, 0, 1, 1, 1, 0])
    """
    return steps.isotropic(steps.isotropic(image, dilate=False), dilate=True)


@_isotropic_operator
def isotropic_closing(steps: Builder, image: int) -> int:
    """Dilate, then erode: fill the gaps that a ball of this radius does not fit into.

    {isotropic}

    Examples
    --------
    >>> gm.isotropic_closing(np.array([1, 0, 1, 0, 0, 0, 1]), 1).astype(int)
    array([1, 1, 1, 0, 0, 0, 1])
    """
    return steps.isotropic(steps.isotropic(image, dilate=True), dilate=False)
