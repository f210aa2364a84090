"""Geodesic steps, reconstruction, and the filters built on it."""

from typing import Any

from gpumorph import arrays, validation
from gpumorph.arrays import Array
from gpumorph.operators import checks
from gpumorph.operators.call import Call, operator, prepare
from gpumorph.operators.documentation import documented
from gpumorph.planning.builder import Builder, Recipe


def prepare_connected(
    recipe: Recipe,
    images: tuple[Array, ...],
    connectivity: Any,
    axes: Any,
    method: str,
    backend: str | None,
    out: Array | None,
    **options: Any,
) -> Call:
    """Check the arguments that all geodesic operators share, and plan the recipe."""
    axes = checks.axes(axes, images[0].ndim)
    if "footprint" in options:
        options["footprint"] = checks.footprint(options["footprint"], axes, images[0])
    neighbours = checks.connectivity(connectivity, axes, images[0])
    method = checks.method(method)
    return prepare(
        recipe, images, backend, out, axes, connectivity=neighbours, method=method, **options
    )


def _pair(marker: Array, mask: Array) -> tuple[Array, Array]:
    marker, mask = arrays.as_image("marker", marker), arrays.as_image("mask", mask)
    checks.alike("marker", marker, "mask", mask)
    return marker, mask


@operator
@documented
def geodesic_dilate(
    marker: Array,
    mask: Array,
    *,
    iterations: int = 1,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Grow the marker under the mask: dilate by the connectivity, then take the infimum.

    Parameters
    ----------
    {pair}
    iterations : int
        The number of steps.
    {connected}

    {returns}

    Examples
    --------
    >>> gm.geodesic_dilate(np.array([9, 0, 0, 0]), np.array([7, 5, 8, 8]), iterations=2)
    array([7, 5, 5, 0])
    """
    count = validation.integer("iterations", iterations, 0)
    shared = connectivity, axes, method, backend, out
    return prepare_connected(_dilate, _pair(marker, mask), *shared, iterations=count)


@operator
@documented
def geodesic_erode(
    marker: Array,
    mask: Array,
    *,
    iterations: int = 1,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Shrink the marker above the mask: erode by the connectivity, then take the supremum.

    Parameters
    ----------
    {pair}
    iterations : int
        The number of steps.
    {connected}

    {returns}

    Examples
    --------
    >>> gm.geodesic_erode(np.array([0, 9, 9, 9]), np.array([2, 4, 1, 1]), iterations=2)
    array([2, 4, 4, 9])
    """
    count = validation.integer("iterations", iterations, 0)
    shared = connectivity, axes, method, backend, out
    return prepare_connected(_erode, _pair(marker, mask), *shared, iterations=count)


@operator
@documented
def reconstruct(
    marker: Array,
    mask: Array,
    *,
    by: str = "dilation",
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Take geodesic steps until nothing changes. On bool, keep the components that are marked.

    Parameters
    ----------
    {pair}
    by : {"dilation", "erosion"}
        The kind of step.
    {connected}

    {returns}

    Examples
    --------
    >>> gm.reconstruct(np.array([9, 0, 0, 0]), np.array([7, 5, 8, 2]))
    array([7, 5, 5, 2])
    """
    recipe = _BY[validation.choice("by", by, _BY)]
    return prepare_connected(recipe, _pair(marker, mask), connectivity, axes, method, backend, out)


@operator
@documented
def opening_by_reconstruction(
    image: Array,
    footprint: Any = None,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Remove the bright objects that the footprint does not fit into, and keep the rest whole.

    Parameters
    ----------
    {image}
    {footprint}
    {connected}

    {returns}

    Examples
    --------
    >>> gm.opening_by_reconstruction(np.array([0, 7, 0, 5, 6, 5, 2]), gm.box(3))
    array([0, 0, 0, 5, 5, 5, 2])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(_opening, images, *shared, footprint=footprint)


@operator
@documented
def closing_by_reconstruction(
    image: Array,
    footprint: Any = None,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Fill the dark objects that the footprint does not fit into, and keep the rest whole.

    Parameters
    ----------
    {image}
    {footprint}
    {connected}

    {returns}

    Examples
    --------
    >>> gm.closing_by_reconstruction(np.array([9, 2, 9, 4, 3, 4, 7]), gm.box(3))
    array([9, 9, 9, 4, 4, 4, 7])
    """
    images, shared = (arrays.as_image("image", image),), (connectivity, axes, method, backend, out)
    return prepare_connected(_closing, images, *shared, footprint=footprint)


@operator
@documented
def fill_holes(
    image: Array,
    *,
    connectivity: Any = 1,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Raise whatever cannot drain to the border: holes in a mask, depressions in a terrain.

    The connectivity is the background's, and by default the cross.

    Parameters
    ----------
    {image}
    {connected}

    {returns}

    Examples
    --------
    >>> gm.fill_holes(np.array([0, 5, 1, 2, 4, 3]))
    array([0, 5, 4, 4, 4, 3])
    """
    images = (arrays.as_image("image", image),)
    return prepare_connected(_fill_holes, images, connectivity, axes, method, backend, out)


@operator
@documented
def clear_border(
    image: Array,
    *,
    connectivity: Any = None,
    axes: Any = None,
    method: str = "auto",
    backend: str | None = None,
    out: Array | None = None,
) -> Call:
    """Subtract the reconstruction from the border: remove the objects that touch it.

    Parameters
    ----------
    {image}
    {connected}

    {returns}

    Examples
    --------
    >>> gm.clear_border(np.array([4, 4, 0, 7, 0, 2]))
    array([0, 0, 0, 7, 0, 0])
    """
    images = (arrays.as_image("image", image),)
    return prepare_connected(_clear_border, images, connectivity, axes, method, backend, out)


def _dilate(steps: Builder, marker: int, mask: int) -> int:
    return steps.geodesic(marker, mask, dilate=True)


def _erode(steps: Builder, marker: int, mask: int) -> int:
    return steps.geodesic(marker, mask, dilate=False)


_BY: dict[str, Recipe] = {
    "dilation": lambda steps, marker, mask: steps.reconstruct(marker, mask, dilate=True),
    "erosion": lambda steps, marker, mask: steps.reconstruct(marker, mask, dilate=False),
}


def _opening(steps: Builder, image: int) -> int:
    return steps.reconstruct(steps.probe(image, dilate=False), image, dilate=True)


def _closing(steps: Builder, image: int) -> int:
    return steps.reconstruct(steps.probe(image, dilate=True), image, dilate=False)


def _fill_holes(steps: Builder, image: int) -> int:
    return steps.reconstruct(steps.rim(image, dilate=False), image, dilate=False)


def _clear_border(steps: Builder, image: int) -> int:
    return steps.difference(image, steps.reconstruct(steps.rim(image, dilate=True), image, True))
