"""Erosion, dilation, and the operators composed of them."""

from typing import Any, Literal, get_args

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.family import family, given_recipe
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, FilterMethod, Image, Mode, NanPolicy
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.pointwise import difference
from gpumorph.planning.recipe import Recipe, Value


def _checked(
    image: Image[ArrayT],
    footprint: Any = None,
    *,
    heights: Any = None,
    iterations: int = 1,
    axes: Axes = None,
    mode: Mode = "ignore",
    cval: Any = 0,
    nan_policy: NanPolicy = "propagate",
    method: FilterMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments that the operators in this file share.

    The result takes a recipe, and returns its job. The return type is the public functions'.
    """
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)
    omit = validation.choice("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
    by = Filtering(
        footprint=checks.with_heights(footprint, heights, spanned, received),
        iterations=validation.integer("iterations", iterations, 0),
        mode=validation.choice("mode", mode, checks.MODES),
        cval=checks.cval(cval, received.dtype) if mode == "constant" else 0,
        omit_nan=omit and received.dtype.kind == "f",
    )
    return given_recipe(
        job,
        (received,),
        by,
        backend=backend,
        out=out,
        axes=spanned,
        method=method,
        heights=heights if isinstance(heights, operands.Operand) else None,
    )


_flat_operator = family(_checked)


@_flat_operator
def erode(image: Value, by: Filtering) -> Value:
    """Erode: the minimum of ``image[x + b]`` over the offsets b of the footprint.

    On labels the lower would eat into the higher; `erode_labels` keeps them apart.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.erode(np.array([5, 4, 9, 9, 9, 1]), gm.box(3))
    array([4, 4, 4, 9, 1, 1])
    """
    return eroded(image, by)


@_flat_operator
def dilate(image: Value, by: Filtering) -> Value:
    """Dilate: the maximum of ``image[x - b]`` over the offsets b of the footprint.

    On labels the higher would overwrite the lower; `expand_labels` keeps them apart.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.dilate(np.array([0, 0, 1, 0, 0]), [0, 1, 1])
    array([0, 0, 1, 1, 0])
    >>> gm.dilate(np.array([0, 0, 5, 0, 0]), gm.box(3), heights=[-2, 0, -1])
    array([0, 3, 5, 4, 0])
    """
    return dilated(image, by)


@_flat_operator
def opening(image: Value, by: Filtering) -> Value:
    """Erode, then dilate: remove the bright details that the footprint does not fit into.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.opening(np.array([0, 7, 0, 5, 6, 5, 0]), gm.box(3))
    array([0, 0, 0, 5, 5, 5, 0])
    """
    return dilated(eroded(image, by), by)


@_flat_operator
def closing(image: Value, by: Filtering) -> Value:
    """Dilate, then erode: fill the dark details that the footprint does not fit into.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.closing(np.array([5, 0, 5, 1, 1, 1, 5]), gm.box(3))
    array([5, 5, 5, 1, 1, 1, 5])
    """
    return eroded(dilated(image, by), by)


@_flat_operator
def white_tophat(image: Value, by: Filtering) -> Value:
    """Subtract the opening from the image: keep bright details, without their background.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.white_tophat(np.array([2, 2, 9, 2, 5, 5, 5]), gm.box(3))
    array([0, 0, 7, 0, 0, 0, 0])
    """
    return difference(image, dilated(eroded(image, by), by))


@_flat_operator
def black_tophat(image: Value, by: Filtering) -> Value:
    """Subtract the image from its closing: keep dark details, without their background.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.black_tophat(np.array([8, 8, 1, 8, 5, 5, 5]), gm.box(3))
    array([0, 0, 7, 0, 0, 0, 0])
    """
    return difference(eroded(dilated(image, by), by), image)


_GRADIENTS: dict[str, Recipe] = {
    "full": lambda image, by: difference(dilated(image, by), eroded(image, by)),
    "inner": lambda image, by: difference(image, eroded(image, by)),
    "outer": lambda image, by: difference(dilated(image, by), image),
}


@operator
def gradient(
    image: Image[ArrayT],
    footprint: Any = None,
    *,
    heights: Any = None,
    iterations: int = 1,
    axes: Axes = None,
    mode: Mode = "ignore",
    cval: Any = 0,
    nan_policy: NanPolicy = "propagate",
    method: FilterMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
    kind: Literal["full", "inner", "outer"] = "full",
) -> ArrayT:
    """Subtract the erosion from the dilation: edge strength, or on bool the boundary.

    For the outlines of labels, use `label_boundaries`.

    {parameters}
    kind : {"full", "inner", "outer"}
        "inner" is the image less its erosion, and "outer" the dilation less the image.

    {returns}

    Examples
    --------
    >>> gm.gradient(np.array([1, 1, 4, 4]), gm.box(3))
    array([0, 3, 3, 0])
    >>> gm.gradient(np.array([1, 1, 4, 4]), gm.box(3), kind="inner")
    array([0, 0, 3, 0])
    """
    recipe = _GRADIENTS[validation.choice("kind", kind, _GRADIENTS)]
    make_job: Any = _checked(
        image,
        footprint,
        heights=heights,
        iterations=iterations,
        axes=axes,
        mode=mode,
        cval=cval,
        nan_policy=nan_policy,
        method=method,
        backend=backend,
        out=out,
    )
    return make_job(recipe)
