"""Comparing tables, and the definitions of surfaces and batches."""

import itertools

import numpy as np
from scipy.spatial import SphericalVoronoi

import gpumorph as gm


def assert_alike(found, expected, tolerance=1e-9):
    """The same columns in the same order and dtypes, and floats to rounding."""
    assert list(found) == list(expected)
    for name, column in expected.items():
        if column.dtype == float:
            np.testing.assert_allclose(
                found[name], column, tolerance, tolerance, err_msg=name, strict=True
            )
        elif column.dtype.kind == "f":  # 0.0 and -0.0 count as equal.
            np.testing.assert_array_equal(found[name], column, name, strict=True)
        else:
            assert found[name].dtype == column.dtype, name
            np.testing.assert_equal(list(found[name]), list(column), err_msg=name)


def image_by_image(labels, image, axes, **options):
    """Return the table of a batch from the reference's table of each image. `axes` ascend."""
    batch_axes = [axis for axis in range(labels.ndim) if axis not in axes]
    parts = []
    for place in np.ndindex(*(labels.shape[axis] for axis in batch_axes)):
        along = dict(zip(batch_axes, place, strict=True))
        index = tuple(along.get(axis, slice(None)) for axis in range(labels.ndim))
        values = None if image is None else image[index]
        table = gm.measure_labels(labels[index], values, backend="reference", **options)
        parts.append({"batch": np.tile(np.int64(place), (len(table["label"]), 1))} | table)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_crofton(mask, sampling):
    """Return a mask's surface, from its crossings in every direction."""
    steps = [step for step in itertools.product((-1, 0, 1), repeat=mask.ndim) if any(step)]
    spacing = np.broadcast_to(sampling, mask.ndim)
    lengths = np.linalg.norm(steps * spacing, axis=1)
    cells = _voronoi_cells(steps * spacing / lengths[:, None])

    padded = np.pad(mask, 1)
    all_axes = tuple(range(mask.ndim))
    crossings = [np.count_nonzero(padded != np.roll(padded, step, all_axes)) for step in steps]
    mean_crossings = np.average(crossings / lengths * np.prod(spacing), weights=cells)
    return mean_crossings * (np.pi / 2 if mask.ndim == 2 else 2)


def _voronoi_cells(units):
    """Return the size of the part of the circle or the sphere that is nearest to each unit."""
    if units.shape[1] == 3:
        return SphericalVoronoi(units).calculate_areas()
    # On a circle, SciPy may give the arcs to the wrong points.
    angles = np.arctan2(*units.T)
    turns = np.sort((angles - angles[:, None]) % (2 * np.pi), axis=1)
    to_the_next = turns[:, 1]
    to_the_previous = 2 * np.pi - turns[:, -1]
    return (to_the_next + to_the_previous) / 2
