"""Geodesic steps, reconstruction, and the filters built on it."""

from typing import Any, Literal, get_args

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import operands
from gpumorph.calls.connected import geodesic_job
from gpumorph.calls.family import family, given_recipe
from gpumorph.calls.function import operator
from gpumorph.hints import (
    ArrayT,
    Axes,
    BackendName,
    FilterMethod,
    Image,
    NanPolicy,
    OtherImage,
    ReconstructionMethod,
)
from gpumorph.planning.geodesic.primitives import Geodesic, probed, reconstructed, rim, stepped
from gpumorph.planning.pointwise import difference, equal, pointwise
from gpumorph.planning.recipe import Recipe, Value


@family
def _step_operator(
    marker: Image[ArrayT],
    mask: OtherImage,
    *,
    iterations: int = 1,
    connectivity: Any = None,
    axes: Axes = None,
    method: FilterMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `geodesic_dilate` and `geodesic_erode`."""
    count = validation.integer("iterations", iterations, 0)
    images = operands.pair("marker", marker, "mask", mask)
    return given_recipe(
        geodesic_job, images, connectivity, axes, method, backend, out, iterations=count
    )


@_step_operator
def geodesic_dilate(marker: Value, mask: Value, by: Geodesic) -> Value:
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
    return stepped(marker, mask, dilate=True, by=by)


@_step_operator
def geodesic_erode(marker: Value, mask: Value, by: Geodesic) -> Value:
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
    return stepped(marker, mask, dilate=False, by=by)


@operator
def reconstruct(
    marker: Image[ArrayT],
    mask: OtherImage,
    *,
    by: Literal["dilation", "erosion"] = "dilation",
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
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
    recipe = _RECONSTRUCTIONS[validation.choice("by", by, _RECONSTRUCTIONS)]
    images = operands.pair("marker", marker, "mask", mask)
    return geodesic_job(recipe, images, connectivity, axes, method, backend, out)


@family
def _reconstruction_filter(
    image: Image[ArrayT],
    footprint: Any = None,
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Check the arguments of `opening_by_reconstruction` and `closing_by_reconstruction`."""
    images = (operands.image("image", image),)
    return given_recipe(
        geodesic_job, images, connectivity, axes, method, backend, out, footprint=footprint
    )


@_reconstruction_filter
def opening_by_reconstruction(image: Value, by: Geodesic) -> Value:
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
    marker = probed(image, dilate=False, by=by)
    return reconstructed(marker, image, dilate=True, by=by)


@_reconstruction_filter
def closing_by_reconstruction(image: Value, by: Geodesic) -> Value:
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
    marker = probed(image, dilate=True, by=by)
    return reconstructed(marker, image, dilate=False, by=by)


@operator
def fill_holes(
    image: Image[ArrayT],
    *,
    connectivity: Any = 1,
    nan_policy: NanPolicy = "propagate",
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Raise whatever cannot drain to the border: holes in a mask, depressions in a terrain.

    The connectivity is the background's, and by default the cross. On labels this would fill one
    with another; `fill_label_holes` is for those.

    Parameters
    ----------
    {image}
    nan_policy : {"propagate", "omit"}
        Under "propagate" NaN is a wall, so whatever it encloses rises to infinity. Under "omit" it
        is outside, and a pixel beside it drains as at the border. NaN stays NaN under both.
    {connected}

    {returns}

    Examples
    --------
    >>> gm.fill_holes(np.array([0, 5, 1, 2, 4, 3]))
    array([0, 5, 4, 4, 4, 3])
    >>> gm.fill_holes(np.array([np.nan, 3, 1, 4, np.nan]), nan_policy="omit")
    array([nan,  3.,  3.,  4., nan])
    """
    images = (operands.image("image", image),)
    omits = validation.choice("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
    recipe = _fill_holes_beside_nan if omits and images[0].dtype.kind == "f" else _fill_holes
    return geodesic_job(recipe, images, connectivity, axes, method, backend, out)


@operator
def clear_border(
    image: Image[ArrayT],
    *,
    connectivity: Any = None,
    axes: Axes = None,
    method: ReconstructionMethod = "auto",
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Subtract the reconstruction from the border: remove the objects that touch it.

    On labels this would change the numbers; `clear_border_labels` is for those.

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
    images = (operands.image("image", image),)
    return geodesic_job(_clear_border, images, connectivity, axes, method, backend, out)


_RECONSTRUCTIONS: dict[str, Recipe] = {
    "dilation": lambda marker, mask, by: reconstructed(marker, mask, dilate=True, by=by),
    "erosion": lambda marker, mask, by: reconstructed(marker, mask, dilate=False, by=by),
}


def _fill_holes(image: Value, by: Geodesic) -> Value:
    """Reconstruct by erosion. A marker of None stands for the image's own border."""
    return reconstructed(None, image, dilate=False, by=by)


def _fill_holes_beside_nan(image: Value, by: Geodesic) -> Value:
    """Fill the holes with each NaN as a drain of the lowest level."""
    is_nan = pointwise("negate", equal(image, image))
    ground = pointwise("erase", image, is_nan)
    drains = pointwise("erase", rim(ground, dilate=False), is_nan)
    filled = reconstructed(drains, ground, dilate=False, by=by)
    return pointwise("supremum", filled, image)  # This brings back the NaNs, and changes no more.


def _clear_border(image: Value, by: Geodesic) -> Value:
    touching_border = reconstructed(None, image, dilate=True, by=by)
    return difference(image, touching_border)
