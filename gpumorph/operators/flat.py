"""Erosion, dilation, and the operators composed of them."""

from collections.abc import Callable
from typing import Any, Protocol

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.operators import checks
from gpumorph.operators.call import Call, operator, prepare
from gpumorph.operators.documentation import documented
from gpumorph.planning.builder import Builder, Recipe


class FlatOperator(Protocol):
    """The arguments that these operators share, for type checkers and editors."""

    def __call__(
        self,
        image: Array,
        footprint: Any = None,
        *,
        iterations: int = 1,
        axes: Any = None,
        mode: str = "ignore",
        cval: Any = 0,
        nan_policy: str = "propagate",
        method: str = "auto",
        backend: str | None = None,
        out: Array | None = None,
    ) -> Array: ...


def _checker(recipe: Recipe) -> Callable[..., Call]:
    def check_and_plan(
        image: Array,
        footprint: Any = None,
        *,
        iterations: int = 1,
        axes: Any = None,
        mode: str = "ignore",
        cval: Any = 0,
        nan_policy: str = "propagate",
        method: str = "auto",
        backend: str | None = None,
        out: Array | None = None,
    ) -> Call:
        image = arrays.as_image("image", image)
        axes = checks.axes(axes, image.ndim)
        omit = validation.choice("nan_policy", nan_policy, ("propagate", "omit")) == "omit"
        return prepare(
            recipe,
            (image,),
            backend,
            out,
            axes,
            footprint=checks.footprint(footprint, axes, image),
            iterations=validation.integer("iterations", iterations, 0),
            mode=validation.choice("mode", mode, checks.MODES),
            cval=checks.cval(cval, image.dtype) if mode == "constant" else 0,
            omit_nan=omit and image.dtype.kind == "f",
            method=checks.method(method),
        )

    return check_and_plan


def _flat_operator(recipe: Callable[[Builder, int], int]) -> FlatOperator:
    """Make a public operator, with the shared arguments, of a recipe and its docstring."""
    return operator(documented(_checker(recipe), like=recipe))


@_flat_operator
def erode(steps: Builder, image: int) -> int:
    """Erode: the minimum of ``image[x + b]`` over the offsets b of the footprint.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.erode(np.array([5, 4, 9, 9, 9, 1]), gm.box(3))
    array([4, 4, 4, 9, 1, 1])
    """
    return steps.erode(image)


@_flat_operator
def dilate(steps: Builder, image: int) -> int:
    """Dilate: the maximum of ``image[x - b]`` over the offsets b of the footprint.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.dilate(np.array([0, 0, 1, 0, 0]), [0, 1, 1])
    array([0, 0, 1, 1, 0])
    """
    return steps.dilate(image)


@_flat_operator
def opening(steps: Builder, image: int) -> int:
    """Erode, then dilate: remove the bright details that the footprint does not fit into.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.opening(np.array([0, 7, 0, 5, 6, 5, 0]), gm.box(3))
    array([0, 0, 0, 5, 5, 5, 0])
    """
    return steps.dilate(steps.erode(image))


@_flat_operator
def closing(steps: Builder, image: int) -> int:
    """Dilate, then erode: fill the dark details that the footprint does not fit into.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.closing(np.array([5, 0, 5, 1, 1, 1, 5]), gm.box(3))
    array([5, 5, 5, 1, 1, 1, 5])
    """
    return steps.erode(steps.dilate(image))


@_flat_operator
def white_tophat(steps: Builder, image: int) -> int:
    """Subtract the opening from the image: keep bright details, without their background.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.white_tophat(np.array([2, 2, 9, 2, 5, 5, 5]), gm.box(3))
    array([0, 0, 7, 0, 0, 0, 0])
    """
    return steps.difference(image, steps.dilate(steps.erode(image)))


@_flat_operator
def black_tophat(steps: Builder, image: int) -> int:
    """Subtract the image from its closing: keep dark details, without their background.

    {parameters}

    {returns}

    Examples
    --------
    >>> gm.black_tophat(np.array([8, 8, 1, 8, 5, 5, 5]), gm.box(3))
    array([0, 0, 7, 0, 0, 0, 0])
    """
    return steps.difference(steps.erode(steps.dilate(image)), image)


_GRADIENTS = {
    "full": _checker(lambda steps, x: steps.difference(steps.dilate(x), steps.erode(x))),
    "inner": _checker(lambda steps, x: steps.difference(x, steps.erode(x))),
    "outer": _checker(lambda steps, x: steps.difference(steps.dilate(x), x)),
}


@operator
@documented
def gradient(
    image: Array,
    footprint: Any = None,
    *,
    iterations: int = 1,
    axes: Any = None,
    mode: str = "ignore",
    cval: Any = 0,
    nan_policy: str = "propagate",
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
    kind: str = "full",
) -> Call:
    """Subtract the erosion from the dilation: edge strength, or on bool the boundary.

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
    return _GRADIENTS[validation.choice("kind", kind, _GRADIENTS)](
        image,
        footprint,
        iterations=iterations,
        axes=axes,
        mode=mode,
        cval=cval,
        nan_policy=nan_policy,
        method=method,
        backend=backend,
        out=out,
    )
