"""Measuring labels."""

from collections.abc import Sequence
from typing import Any

from gpumorph import validation
from gpumorph.calls import checks, operands
from gpumorph.calls.operands import Operand
from gpumorph.calls.tables import table_job, tabulating
from gpumorph.hints import ArrayT, Axes, BackendName, Image, OtherImage
from gpumorph.planning.measure.step import OF_IMAGES, OF_SHAPES, RANKS


@tabulating
def measure_labels(
    labels: Image[ArrayT],
    image: OtherImage = None,
    *,
    properties: Sequence[str] | None = None,
    sampling: Any = None,
    axes: Axes = None,
    flat: bool = False,
    backend: BackendName | None = None,
) -> dict[str, ArrayT]:
    """Measure the pixels of each non-zero label, whether or not they touch.

    Parameters
    ----------
    {labels}
    image : array, optional
        Of the labels' shape, or with one more axis of channels, which comes second in its columns.
    properties : sequence of str, optional
        Of "size", "box", "centroid", "covariance", "volume" and "axis_lengths"; in a plane or a
        volume "surface"; in a plane "perimeter" and "convex_size"; and with an image "min", "max",
        "argmin", "argmax", "sum", "mean", "std" and "weighted_centroid". By default "size", "box"
        and "centroid", and with an image also "mean", "min" and "max". docs/conventions.md defines
        them. Shapes and positions take no account of axes that `label` has wrapped.
    sampling : number or sequence of numbers, optional
        The spacing of the pixels along each of `axes`. "size", "box", "perimeter", "convex_size",
        "argmin" and "argmax" stay in pixels.
    axes : int or sequence of int, optional
        The axes to measure along, in the order in which positions list them. The others are a
        batch, in which each image has rows of its own.
    flat : bool
        Give every column one axis, as ``pandas.DataFrame`` needs. The indices along a column's
        other axes join its name, as in scikit-image: "centroid-0", "box-1-0".
    backend : {"auto", "cuda", "cpu", "reference"}, optional
        Where to compute; by default, where the labels live.

    Returns
    -------
    dict of arrays
        Of the labels' kind, or NumPy's for Dask and xarray. Each has a row for each label that is
        present, ascending, and "label" holds those. With `axes`, the rows go image by image, and
        "batch" holds each row's index along the other axes.

    Examples
    --------
    >>> table = gm.measure_labels([0, 7, 7, 0, 2], [9, 1, 4, 9, 3], properties=["size", "mean"])
    >>> {name: column.tolist() for name, column in table.items()}
    {'label': [2, 7], 'size': [1, 2], 'mean': [3.0, 2.5]}
    >>> list(gm.measure_labels([[0, 7], [7, 7]], properties=["centroid"], flat=True))
    ['label', 'centroid-0', 'centroid-1']
    >>> table = gm.measure_labels([[1, 0, 2], [1, 1, 0]], properties=["size"], axes=1)
    >>> {name: column.tolist() for name, column in table.items()}
    {'batch': [[0], [0], [1]], 'label': [1, 2, 1], 'size': [1, 1, 2]}
    """
    received = operands.labels("labels", labels)
    values = None
    if image is not None:
        values = operands.image("image", image)
        _check_image(values, received)
    spanned = checks.axes(axes, received.ndim)
    wanted = _checked_properties(properties, len(spanned), has_image=values is not None)
    spacing = dict(zip(spanned, checks.spacing_of(sampling, len(spanned)), strict=True))
    return table_job(
        received,
        values,
        backend,
        axes=None if axes is None else spanned,
        flat=bool(flat),
        properties=wanted,
        sampling=tuple(spacing[axis] for axis in sorted(spanned)),
        zeros=False,
    )


def _check_image(image: Operand, labels: Operand) -> None:
    """Refuse an image that differs from the labels in device, or in shape but for its channels."""
    spatial = image.shape[: labels.ndim]
    channels = image.shape[labels.ndim :]
    if spatial != labels.shape or len(channels) > 1 or channels == (0,):
        raise ValueError(
            f"image must have the shape of labels, {labels.shape}, and perhaps one more axis "
            f"of channels; got {image.shape}"
        )
    operands.alike("image", image._replace(shape=spatial), "labels", labels, dtype=image.dtype)


def _checked_properties(
    properties: Sequence[str] | None, ndim: int, has_image: bool
) -> tuple[str, ...]:
    """Return the names of the properties to measure, less "label", which every table has."""
    if properties is None:
        properties = ("size", "box", "centroid")
        if has_image:
            properties = (*properties, "mean", "min", "max")
    elif isinstance(properties, str):
        properties = (properties,)

    for name in properties:
        validation.choice("each property", name, ("label", *OF_SHAPES, *OF_IMAGES))
        if name in OF_IMAGES and not has_image:
            raise ValueError(f"the property {name!r} needs an image")
        if name in RANKS and ndim not in RANKS[name]:
            allowed = " or ".join(map(str, RANKS[name]))
            raise ValueError(
                f"the property {name!r} needs labels of {allowed} axes, got {ndim}; "
                "for a stack, name the axes of one image in `axes`"
            )
    return tuple(name for name in properties if name != "label")
