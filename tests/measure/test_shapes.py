"""Volumes, surfaces and axes against analytic shapes, scikit-image and DIPlib."""

import itertools

import cupy
import numpy as np
import pytest
from scipy import special
from scipy.spatial.transform import Rotation
from skimage import measure

import gpumorph as gm
from gpumorph.backend.shared import crofton
from tests.support import optional, samples
from tests.support.measures import by_crofton

da = optional.module("dask.array")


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

    labels = np.where(x[0] == 3 * y[0] - 2, 1, 0)
    labels[0, -1] = 2
    lengths = measured("axis_lengths", labels, sampling=(0.3, 0.7), backend=backend)
    assert np.count_nonzero(lengths, axis=1).tolist() == [1, 0]


def test_a_long_thin_object_keeps_its_thickness():
    lengths = measured("axis_lengths", np.ones((2, 10**6), bool))
    np.testing.assert_allclose(lengths, [[4e6 / np.sqrt(12), 2]])


@pytest.mark.parametrize(
    "sampling",
    [(1, 1), (1, 3), (3, 1), (1, 1, 1), (3, 1, 1), (1, 3, 1), (1, 1, 3), (3, 3, 1), (0.5, 1, 1.5)],
    ids=str,
)
def test_the_surface_of_a_disk_or_a_ball(sampling):
    radius = 20
    mask = ellipsoid((radius,) * len(sampling), sampling)
    expected = 2 * np.pi * radius if len(sampling) == 2 else 4 * np.pi * radius**2
    tolerance = 0.02 if len(set(sampling)) == 1 else 0.05
    np.testing.assert_allclose(measured("surface", mask, sampling=sampling), expected, tolerance)


@pytest.mark.parametrize("degrees", [0, 20, 45, 90])
@pytest.mark.parametrize(("spacing", "tolerance"), [(1, 0.02), (3, 0.05)])
def test_the_surface_of_an_ellipse_and_of_an_ellipsoid(degrees, spacing, tolerance):
    a, b, c = 30, 24, 18
    sampling = (spacing, 1)
    found = measured("surface", ellipsoid((a, c), sampling, degrees), sampling=sampling)
    np.testing.assert_allclose(found, 4 * a * special.ellipe(1 - (c / a) ** 2), tolerance)

    sampling = (spacing, 1, 1)
    found = measured("surface", ellipsoid((a, b, c), sampling, degrees), sampling=sampling)
    expected = 4 * np.pi * a * b * c * special.elliprg(a**-2, b**-2, c**-2)
    np.testing.assert_allclose(found, expected, tolerance)


@pytest.mark.parametrize(
    ("radii", "feature"), [((30, 18), "Perimeter"), ((20, 14, 9), "SurfaceArea")]
)
def test_the_surface_of_an_ellipsoid_is_near_that_of_diplib(radii, feature):
    dip = pytest.importorskip("diplib")
    labels = ellipsoid(radii, np.ones(len(radii)), degrees=35).astype("u1")
    theirs = dip.MeasurementTool.Measure(dip.Image(labels, None), features=[feature])
    np.testing.assert_allclose(measured("surface", labels), np.ravel(theirs[feature]), rtol=0.02)


def test_a_surface_in_a_plane_is_scikit_images_crofton_perimeter(backend):
    labels = samples.labels((40, 50), "u1", values=9, grain=5)
    theirs = [region.perimeter_crofton for region in measure.regionprops(labels)]
    np.testing.assert_allclose(measured("surface", labels, backend=backend), theirs)


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "u4", "u8"])
@pytest.mark.parametrize(
    "shape", [(3, 200), (70, 2), (3, 4, 150), (3, 40, 33), (35, 6, 7), (1, 1, 1)], ids=str
)
def test_surfaces_of_long_runs_that_reach_every_border(shape, dtype, backend):
    numbers = 1 + samples.labels(shape, "u1", values=2, grain=70, density=0.9) % 3
    numbers[samples.image(shape, bool, density=0.02)] = 0
    numbers.flat[-1] = 2
    # A mask gets true bytes other than 1.
    labels = numbers.view(bool) if dtype == "?" else numbers.astype(dtype)
    masks = [numbers != 0] if dtype == "?" else [numbers == n for n in np.unique(numbers) if n]
    sampling = (0.4, 1, 1.7)[: len(shape)]
    expected = [by_crofton(mask, sampling) for mask in masks]

    halves = [length // 2 + 1 for length in shape]
    for given in (labels, *optional.in_chunks(labels, halves)):
        found = measured("surface", given, sampling=sampling, backend=backend)
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("rank", [2, 3])
def test_the_shares_of_the_directions_make_a_whole_under_any_sampling(rank):
    for sampling in itertools.product((1e-100, 1e-16, 1e-8, 1.0, 1e100), repeat=rank):
        shares = crofton.shares(sampling)
        assert shares.min() >= 0
        assert shares.sum() == pytest.approx(1, rel=1e-9)
        assert 0 < measured("surface", np.ones((2,) * rank, bool), sampling=sampling) < np.inf


@pytest.mark.parametrize("chunks", [1, (2, 1, 5), (3, 4, 9)], ids=str)
@pytest.mark.parametrize("where", [np.asarray, cupy.asarray], ids=["host", "device"])
def test_a_surface_reads_each_chunk_once_however_thin(chunks, where):
    labels = samples.labels((4, 5, 9), "u1")
    reads = []

    def read(chunk):
        reads.append(chunk.size)
        return where(chunk)

    chunked = da.from_array(labels, chunks).map_blocks(read, meta=where(labels[:0, :0, :0]))
    np.testing.assert_array_equal(measured("surface", chunked), measured("surface", labels))
    assert sum(reads) == labels.size
