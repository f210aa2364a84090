"""Morphology of label images, against its definitions and scikit-image."""

import numpy as np
import pytest
from skimage import data, segmentation

import gpumorph as gm
from tests.support import definition, optional, regions, samples
from tests.support.samples import DTYPES, MODES, assert_same

INTEGERS = [dtype for dtype in DTYPES if dtype.kind != "f"]
SPACED = [
    ((150,), None),
    ((150,), (0.3,)),
    ((17, 41), None),
    ((17, 41), (0.7, 0.7)),
    ((17, 41), (1, 2)),
    ((17, 41), (2.5, 0.7)),
    ((17, 41), (np.pi, 1)),
    ((17, 41), (1, 500)),
    ((40, 3), None),
    ((7, 8, 11), None),
    ((7, 8, 11), (np.e, 0.9, 0.9)),
]


def sparse(shape, dtype="i4", seed=0):
    return samples.labels(shape, dtype, seed, values=9, grain=1) * samples.image(
        shape, bool, seed + 1, density=0.04
    )


@pytest.mark.parametrize(("shape", "sampling"), SPACED, ids=str)
@pytest.mark.parametrize("radius", [0, 1, 2.5, 3.5, 7, 600, 1e300])
def test_expansion_takes_the_nearest_by_the_rule_for_ties(radius, shape, sampling, backend):
    labels = sparse(shape)
    expected = regions.expand_labels(labels, min(radius, 1e9), sampling)
    assert_same(gm.expand_labels(labels, radius, sampling=sampling, backend=backend), expected)


@pytest.mark.parametrize(
    ("shape", "radius"),
    [((700, 900), 3), ((700, 900), 127), ((700, 900), 128), ((9000, 37), 9), ((40, 50, 300), 6)],
)
def test_expansion_of_large_images_follows_the_indices(shape, radius):
    labels = sparse(shape, "u2") * samples.image(shape, bool, 5, density=0.3 / radius)
    distances, indices = gm.distance_transform(labels == 0, return_indices=True)
    assert_same(gm.expand_labels(labels, radius), labels[tuple(indices)] * (distances <= radius))


@pytest.mark.parametrize(("shape", "sampling"), SPACED, ids=str)
def test_distances_stop_at_any_other_value(shape, sampling, backend):
    for labels in (
        samples.labels(shape, grain=7, density=0.9),
        1 + sparse(shape) % 2,
        np.ones(shape, "u1"),
    ):
        found = gm.label_distances(labels, sampling=sampling, backend=backend)
        expected = regions.label_distances(labels, sampling)
        np.testing.assert_allclose(found, expected, rtol=1e-6 if sampling else 0, strict=True)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(150, 2100), (47_000, 2)])
def test_distances_of_large_images_are_each_labels_own(shape, dtype):
    labels = gm.expand_labels(
        sparse(shape, "u1") % 3 * samples.image(shape, bool, 3, density=0.02), 40
    )
    expected = sum(gm.distance_transform(labels == value, dtype=dtype) for value in (1, 2))
    assert_same(gm.label_distances(labels, dtype=dtype), expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("footprint", "iterations"),
    [
        (gm.disk(1), 1),
        (gm.box(3, 3), 1),
        (gm.box(2, 3), 2),
        (gm.Footprint([[1, 0, 0], [1, 0, 1]]), 1),
        (gm.disk(2), 0),
    ],
    ids=repr,
)
def test_erosion_is_that_of_each_labels_mask(footprint, iterations, mode, backend):
    labels, options = (
        samples.labels((30, 41), "i2", grain=8),
        {"iterations": iterations, "mode": mode},
    )
    expected = np.zeros_like(labels)
    for value in set(labels.flat) - {0}:
        expected[definition.erode(labels == value, footprint, **options)] = value
    if mode == "ignore" and footprint.shape == (2, 3) and iterations == 1:
        expected[gm.erode(np.zeros(labels.shape, bool), footprint)] = 0  # It sees no pixel there.
    assert_same(gm.erode_labels(labels, footprint, **options, backend=backend), expected)


@pytest.mark.parametrize("kind", ["full", "inner", "outer"])
@pytest.mark.parametrize(("shape", "connectivity"), [((20, 31), 1), ((20, 31), 2), ((6, 7, 8), 2)])
def test_boundaries(shape, connectivity, kind, backend):
    labels, options = (
        samples.labels(shape, "i1", grain=4),
        {"connectivity": connectivity, "kind": kind},
    )
    found = gm.label_boundaries(labels, **options, backend=backend)
    assert_same(found, regions.label_boundaries(labels, connectivity, kind))
    mode = "thick" if kind == "full" else kind
    assert_same(
        found, segmentation.find_boundaries(labels.view("u1") + np.int32(0), connectivity, mode)
    )


@pytest.mark.parametrize("kind", ["full", "inner", "outer"])
@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [((30,), 1), ((1, 9), 1), ((20, 31), 1), ((20, 31), 2), ((6, 7, 8), 1), ((6, 7, 8), 3)],
)
def test_boundaries_at_the_border(shape, connectivity, kind, backend):
    labels = samples.labels(shape, "i1", grain=4)
    options = {"connectivity": connectivity, "kind": kind, "border": True, "backend": backend}
    within = (slice(1, -1),) * len(shape)
    mode = "thick" if kind == "full" else kind
    for image in (labels, labels != 0, np.ones_like(labels), np.zeros_like(labels)):
        framed = np.pad(image.view("u1") + np.int32(0), 1)
        expected = segmentation.find_boundaries(framed, connectivity, mode)[within]
        if kind == "outer":  # scikit-image has marked the frame, which the image lacks.
            on_the_edge = np.ones(shape, bool)
            on_the_edge[within] = False
            expected |= on_the_edge & (image != 0)
        assert_same(gm.label_boundaries(image, **options), expected)


@pytest.mark.parametrize("kind", ["full", "inner", "outer"])
def test_the_border_lies_only_where_the_connectivity_leads(kind, backend):
    labels = np.full((3, 7), -5)
    options = {"kind": kind, "border": True, "backend": backend}
    found = gm.label_boundaries(labels, connectivity=[[1, 0, 0, 0, 1]], **options)
    assert found.tolist() == [[1, 1, 0, 0, 0, 1, 1]] * 3
    assert gm.label_boundaries(labels, connectivity=gm.box(1, 99), **options).all()


CALLS = [
    lambda x, **options: gm.expand_labels(x, 2.5, **options),
    lambda x, **options: gm.expand_labels(x, 300, **options),
    gm.erode_labels,
    lambda x, **options: gm.label_boundaries(x, kind="outer", **options),
    lambda x, **options: gm.label_boundaries(x, kind="outer", border=True, **options),
    lambda x, **options: gm.label_boundaries(x, border=True, **options),
    gm.label_distances,
]


@pytest.mark.parametrize("dtype", INTEGERS, ids=str)
def test_no_result_depends_on_the_labels_values(dtype, backend):
    labels = samples.labels((14, 35), dtype, density=0.6, grain=5)
    values = np.append(np.zeros(1, dtype), np.unique(labels[labels != 0])[::-1])
    plain = (labels[..., None] == values).argmax(axis=-1).astype("u1")
    for call in CALLS:
        found, expected = call(labels, backend=backend), call(plain, backend="reference")
        assert_same(found, values[expected] if expected.dtype == plain.dtype else expected)


@pytest.mark.parametrize("axes", [None, (0, 2), (1,)])
@pytest.mark.parametrize("call", CALLS)
def test_batches_layouts_and_chunks(call, axes, backend):
    labels = samples.labels((9, 10, 11), "i4", density=0.3)
    expected = call(labels, axes=axes, backend="reference")
    if axes == (0, 2):
        assert_same(expected, np.stack([call(labels[:, n]) for n in range(10)], axis=1))
    for given in (labels, np.asfortranarray(labels), *optional.in_chunks(labels, (5, 6, 6))):
        assert_same(np.asarray(call(given, axes=axes, backend=backend)), expected)


def test_expansion_against_scikit_image():
    labels = gm.label(data.coins() > 150)
    found, expected = gm.expand_labels(labels, 6), segmentation.expand_labels(labels, 6)
    assert_same(found != 0, expected != 0)
    assert (found != expected).mean() < 0.01  # Only ties can differ.


def test_bad_input():
    with pytest.raises(TypeError, match="flat"):
        gm.erode_labels([1, 2], gm.Footprint([1, 1], heights=[1, 2]))
    with pytest.raises(ValueError, match="kind"):
        gm.label_boundaries([1, 2], kind="thick")
    with pytest.raises(ValueError, match="radius"):
        gm.expand_labels([1, 2], -1)
    with pytest.raises(TypeError, match="bool or integers"):
        gm.label_distances([1.0, 2.0])
