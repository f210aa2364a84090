"""Volumes, surfaces and axes against analytic shapes, scikit-image and DIPlib."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skimage import measure

import gpumorph as gm
from tests.support import samples


def ellipsoid(radii, sampling, degrees=0):
    """Return the mask of a turned ellipse or ellipsoid, whose centre lies between the pixels."""
    rank = len(radii)
    reaches = np.ceil(max(radii) / np.array(sampling)) + 1
    lines = [np.arange(-reach, reach + 1) + 0.3 for reach in reaches]
    places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1) * sampling

    pivot = np.array([0, 0, 1] if rank == 2 else [1, 2, 2]) / (1 if rank == 2 else 3)
    turn = Rotation.from_rotvec(degrees * pivot, degrees=True).as_matrix()[:rank, :rank]
    return np.square(places @ turn / radii).sum(axis=-1) <= 1


def measured(name, labels, **options):
    return gm.measure_labels(labels, properties=[name], **options)[name]


@pytest.mark.parametrize(
    ("radii", "sampling"),
    [
        ((30, 18), (1, 1)),
        ((30, 18), (0.5, 1.5)),
        ((20, 14, 9), (1, 1, 1)),
        ((20, 14, 9), (1.5, 0.5, 0.75)),
    ],
)
def test_the_volume_and_the_axes_of_an_ellipsoid(radii, sampling):
    mask = ellipsoid(radii, sampling, degrees=35)
    of_a_unit_ball = np.pi if len(radii) == 2 else 4 / 3 * np.pi
    volume = measured("volume", mask, sampling=sampling)
    np.testing.assert_allclose(volume, [of_a_unit_ball * np.prod(radii)], rtol=0.01)
    lengths = measured("axis_lengths", mask, sampling=sampling)
    np.testing.assert_allclose(lengths, [2 * np.array(radii)], rtol=0.01)


@pytest.mark.parametrize("shape", [(40, 50), (11, 12, 30)], ids=str)
def test_volumes_and_axes_are_those_of_scikit_image(shape, backend):
    labels = samples.labels(shape, "u1", values=9, grain=5)
    options = {"sampling": (2, 0.7, 1.1)[: len(shape)], "backend": backend}
    names = ["area", "axis_major_length", "axis_minor_length"]
    theirs = measure.regionprops_table(labels, properties=names, spacing=options["sampling"])

    np.testing.assert_allclose(measured("volume", labels, **options), theirs["area"])
    lengths = measured("axis_lengths", labels, **options)
    np.testing.assert_allclose(lengths[:, 0], theirs["axis_major_length"])
    np.testing.assert_allclose(lengths[:, -1], theirs["axis_minor_length"])


@pytest.mark.parametrize("shape", [(40, 50), (11, 12, 30)], ids=str)
def test_volumes_and_axes_are_those_of_diplib(shape):
    dip = pytest.importorskip("diplib")
    labels = samples.labels(shape, "u1", values=9, grain=5)
    features = ["Size", "DimensionsEllipsoid"]
    theirs = dip.MeasurementTool.Measure(dip.Image(labels, None), features=features)
    np.testing.assert_allclose(measured("volume", labels), np.ravel(theirs["Size"]))
    np.testing.assert_allclose(measured("axis_lengths", labels), theirs["DimensionsEllipsoid"])


def test_a_flat_object_has_no_thickness(backend):
    z, y, x = np.indices((14, 15, 40))
    labels = np.where(x == z + 2 * y - 3, 1, 0)  # a slanted plane
    labels[(y == z) & (x == 3 * z)] = 2  # a slanted line
    labels[0, 0, -1] = 3
    lengths = measured("axis_lengths", labels, sampling=(0.3, 0.7, 1.1), backend=backend)
    assert np.count_nonzero(lengths, axis=1).tolist() == [2, 1, 0]


def test_a_long_thin_object_keeps_its_thickness():
    lengths = measured("axis_lengths", np.ones((2, 10**6), bool))
    np.testing.assert_allclose(lengths, [[4e6 / np.sqrt(12), 2]])
