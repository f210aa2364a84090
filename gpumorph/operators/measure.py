"""Measuring labels."""

from collections.abc import Sequence
from typing import Any

from gpumorph import validation
from gpumorph.calls import checks, operands
from gpumorph.calls.tables import table_job, tabulating
from gpumorph.hints import ArrayT, BackendName, Image, OtherImage
from gpumorph.planning.measure.step import IN_A_PLANE, OF_IMAGES, OF_SHAPES


@tabulating
def measure_labels(
    labels: Image[ArrayT],
    image: OtherImage = None,
    *,
    properties: Sequence[str] | None = None,
    sampling: Any = None,
    backend: BackendName | None = None,
) -> dict[str, ArrayT]:
    """Measure the pixels of each non-zero label, whether or not they touch.

    Parameters
    ----------
    {labels}
    image : array, optional
        Of the labels' shape, or with one more axis of channels, which comes second in its columns.
    properties : sequence of str, optional
        Of "size", "box", "centroid" and "covariance"; in a plane "perimeter" and "convex_size"; and
        with an image "min", "max", "argmin", "argmax", "sum", "mean", "std" and
        "weighted_centroid". By default the first three, and with an image "mean", "min" and "max".
        docs/conventions.md defines them.
    sampling : number or sequence of numbers, optional
        The spacing of the pixels along each axis, for centroids and covariances.
    backend : {"auto", "cuda", "cpu", "reference"}, optional
        Where to compute; by default, where the labels live.

    Returns
    -------
    dict of arrays
        Of the labels' kind, or NumPy's for Dask and xarray. Each has a row for each label that is
        present, ascending, and "label" holds those.

    Examples
    --------
    >>> table = gm.measure_labels([0, 7, 7, 0, 2], [9, 1, 4, 9, 3], properties=["size", "mean"])
    >>> {name: column.tolist() for name, column in table.items()}
    {'label': [2, 7], 'size': [1, 2], 'mean': [3.0, 2.5]}
    """
    received = operands.labels("labels", labels)
    values = None if image is None else operands.image("image", image)
    if values is not None:
        if (
            values.shape[: received.ndim] != received.shape
            or values.shape[received.ndim :] == (0,)
            or values.ndim > received.ndim + 1
        ):
            raise ValueError(
                f"image must have the shape of labels, {received.shape}, and perhaps one more axis "
                f"of channels; got {values.shape}"
            )
        operands.alike(
            "image", values._replace(shape=received.shape), "labels", received, values.dtype
        )
    if properties is None:
        properties = "size", "box", "centroid", *(("mean", "min", "max") if values else ())
    names = (properties,) if isinstance(properties, str) else properties
    for name in names:
        validation.choice("each property", name, ("label", *OF_SHAPES, *OF_IMAGES))
        if name in OF_IMAGES and values is None:
            raise ValueError(f"the property {name!r} needs an image")
        if name in IN_A_PLANE and received.ndim != 2:
            raise ValueError(f"the property {name!r} needs labels of 2 axes, got {received.ndim}")
    wanted = tuple(n for n in names if n != "label")
    spacing = checks.spacing_of(sampling, received.ndim)
    return table_job(received, values, backend, properties=wanted, sampling=spacing, zeros=False)
