"""Morphology of label images. No result depends on which label is the higher."""

from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from gpumorph import arrays, libraries, validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.connected import objects_job
from gpumorph.calls.function import giving_distances, operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, Image, Mode
from gpumorph.planning.distance.primitives import Measuring
from gpumorph.planning.filters.primitives import Filtering
from gpumorph.planning.labels import neighbours
from gpumorph.planning.labels.distances import distances_within
from gpumorph.planning.labels.expand import expanded
from gpumorph.planning.labels.mapping import Mapping, mapped
from gpumorph.planning.pointwise import BOOL


@operator
def expand_labels(
    labels: Image[ArrayT],
    radius: float,
    *,
    sampling: Any = None,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give each background pixel within `radius` of a label the nearest one.

    Of equally near pixels, the one that `distance_transform` would name is taken.

    Parameters
    ----------
    {labels}
    radius : number
        A pixel is within it if ``distance**2 <= radius**2 * (1 + 1e-12)``.
    {sampling}
    {axes}
    {where}

    {returns}

    Examples
    --------
    >>> gm.expand_labels(np.array([0, 0, 0, 7, 0, 2, 0]), 2)
    array([0, 7, 7, 7, 7, 2, 2])
    """
    received = operands.labels("labels", labels)
    spanned = checks.axes(axes, received.ndim)
    spacing = checks.spacing_of(sampling, len(spanned))
    by = Measuring(spacing, radius=checks.amount("radius", radius))
    # Which of two equally near labels is taken must not depend on the memory order.
    return job(expanded, (received,), by, backend=backend, out=out, axes=spanned, ordered=True)


@operator
def erode_labels(
    labels: Image[ArrayT],
    footprint: Any = None,
    *,
    iterations: int = 1,
    mode: Mode = "ignore",
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Erode each label as a mask of its own, so that those which touch part.

    Parameters
    ----------
    {labels}
    {footprint}
    iterations : int
        How often it is applied.
    mode : {"ignore", "constant", "nearest", "reflect", "mirror", "wrap"}
        As for `erode`. Under "constant", all beyond the border is background.
    {axes}
    {where}

    {returns}

    Examples
    --------
    >>> gm.erode_labels(np.array([0, 1, 1, 1, 2, 2, 2, 0]))
    array([0, 0, 1, 0, 0, 2, 0, 0])
    """
    received = operands.labels("labels", labels)
    spanned = checks.axes(axes, received.ndim)
    footprint = checks.footprint(footprint, spanned, received)
    if footprint.heights is not None:
        raise TypeError("footprint must be flat for labels, got one with heights")
    by = Filtering(
        footprint=footprint,
        iterations=validation.integer("iterations", iterations, 0),
        mode=validation.choice("mode", mode, checks.MODES),
    )
    return job(neighbours.eroded, (received,), by, backend=backend, out=out, axes=spanned)


@operator
def fill_label_holes(
    labels: Image[ArrayT],
    *,
    connectivity: Any = 1,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Fill each set of zeros that is off the border, and has only one label around it.

    The connectivity is the zeros', and by default the cross. A label within another stays.

    Parameters
    ----------
    {labels}
    {joined}

    {returns}

    Examples
    --------
    >>> gm.fill_label_holes(np.array([0, 5, 0, 5, 0, 2, 0]))
    array([0, 5, 5, 5, 0, 2, 0])
    """
    received = operands.labels("labels", labels)
    return objects_job("fill", received, connectivity, axes, backend, out, members="zeros")


@operator
def clear_border_labels(
    labels: Image[ArrayT],
    *,
    connectivity: Any = None,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Clear the objects that touch the border. Other objects of the same label stay.

    Parameters
    ----------
    {labels}
    {joined}

    {returns}

    Examples
    --------
    >>> gm.clear_border_labels(np.array([1, 1, 3, 3, 0, 1, 0]))
    array([0, 0, 3, 3, 0, 1, 0])
    """
    received = operands.labels("labels", labels)
    return objects_job("border", received, connectivity, axes, backend, out)


@operator
def label_boundaries(
    labels: Image[ArrayT],
    *,
    connectivity: Any = 1,
    kind: Literal["full", "inner", "outer"] = "full",
    border: bool = False,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Mark the pixels that have a neighbour of another value.

    Parameters
    ----------
    {labels}
    kind : {"full", "inner", "outer"}
        "inner" leaves out the background. "outer" keeps the background, and those labelled pixels
        that another label touches, diagonally too, as scikit-image does.
    border : bool
        Also mark the labelled pixels that have a neighbour beyond the image, whatever the `kind`.
        That closes the outline of a label which touches the edge.
    {joined}

    {marks}

    Examples
    --------
    >>> gm.label_boundaries(np.array([0, 0, 1, 1, 1, 2]), kind="inner").astype(int)
    array([0, 0, 1, 0, 1, 1])
    >>> gm.label_boundaries(np.array([1, 1, 1, 0, 0]), kind="inner", border=True).astype(int)
    array([1, 0, 1, 0, 0])
    """
    received = operands.labels("labels", labels)
    spanned = checks.axes(axes, received.ndim)
    by = neighbours.Outlining(
        checks.symmetric(connectivity, spanned, received),
        validation.choice("kind", kind, ("full", "inner", "outer")),
        bool(border),
    )
    return job(
        neighbours.boundaries, (received,), by, backend=backend, out=out, axes=spanned, result=BOOL
    )


@giving_distances
@operator
def label_distances(
    labels: Image[ArrayT],
    *,
    sampling: Any = None,
    dtype: DTypeLike = np.float32,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give each labelled pixel its exact distance to the nearest pixel of another value.

    It is inf if there is none, and 0 on the background.

    Parameters
    ----------
    {labels}
    {sampling}
    dtype : dtype
        A float type, for the distances.
    {axes}
    {where}

    Returns
    -------
    array
        With the labels' array type, device and shape.

    Examples
    --------
    >>> gm.label_distances(np.array([0, 1, 1, 1, 2, 2]))
    array([0., 1., 2., 1., 1., 2.], dtype=float32)
    """
    received = operands.labels("labels", labels)
    spanned = checks.axes(axes, received.ndim)
    spacing = checks.spacing_of(sampling, len(spanned))
    result = checks.holding(dtype, received.shape, spanned, spacing)
    by = Measuring(spacing, dtype=result)
    return job(
        distances_within, (received,), by, backend=backend, out=out, axes=spanned, result=result
    )


@operator
def map_labels(
    labels: Image[ArrayT],
    old: Any,
    new: Any,
    *,
    default: Any = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Give each pixel that equals ``old[i]`` the value ``new[i]``: renumber, merge, or paint.

    Memory depends on the length of `old`, and not on its values.

    Parameters
    ----------
    {labels}
    old : array_like
        Integers along one axis, with no repeats.
    new : array_like
        As many values. Its dtype is the result's, so a list of Python's numbers gives int64 or
        float64. JAX narrows those to 32 bits unchecked, unless its x64 mode is on.
    default : number, optional
        The value for all other labels. Without it they keep their own, and one that the dtype
        cannot hold is an error. float32 holds labels up to 2**24, and float16 up to 2048.
    {where}

    Returns
    -------
    array
        With the labels' array type, device and shape, and the dtype of `new`. It has no gradient.

    Examples
    --------
    >>> gm.map_labels(np.array([0, 7, 7, 2, 9]), [7, 2], [0.5, 1.5])
    array([0. , 0.5, 0.5, 1.5, 9. ])
    """
    received = operands.labels("labels", labels)
    old = _distinct_labels("old", old)
    if isinstance(new, list | tuple) and not new:  # NumPy would make floats of it.
        new = np.zeros(0, received.dtype)
    new = libraries.to_host("new", new)
    if new.shape != old.shape:
        raise ValueError(f"new must have the shape of old, {old.shape}; got {new.shape}")

    dtype = arrays.native(new.dtype)
    if default is not None:
        default = checks.cval(default, dtype, "default", of="result")
    values = new != 0 if dtype.kind == "b" else new.astype(dtype)  # Any byte but 0 is true.
    by = Mapping(old, values, default)
    return job(mapped, (received,), by, backend=backend, out=out, result=dtype)


def _distinct_labels(name: str, value: Any) -> np.ndarray:
    """Return an argument as integers along one axis, if it has no repeats."""
    listed = libraries.to_host(name, value)
    if listed.ndim != 1:
        raise ValueError(f"{name} must have one axis, got the shape {listed.shape}")
    if listed.dtype.kind == "f" and listed.size:  # NumPy makes floats of an empty list.
        raise TypeError(f"{name} must be bool or integers, got {listed.dtype}")
    if listed.dtype.kind in "bf":
        listed = listed.astype(np.uint8)

    ascending = np.sort(listed)
    repeats = ascending[1:][ascending[1:] == ascending[:-1]]
    if len(repeats):
        raise ValueError(
            f"{name} must have no repeats, got {repeats[0]} more than once; "
            "map the images of a batch one by one, or label them with a connectivity that is one "
            "pixel thick along the batch, which numbers them all together"
        )
    return listed
