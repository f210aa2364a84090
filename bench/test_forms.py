"""Every operator on the same content in awkward forms, and the cliffs that have a target."""

import functools
import timeit

import numpy as np
import pytest
import scipy.ndimage as ndi
from skimage import morphology, segmentation

import gpumorph as gm
import gpumorph.skimage as ours
from bench import images
from bench.test_cliffs import pieces
from gpumorph import ndimage

SIDE = 1024


def box(image, axes):
    return gm.box(*[3] * len(axes or image.shape))


def cross(x, axes):
    """SciPy's connectivity, which joins nothing along the axes of a batch."""
    cells = np.asarray(gm.neighborhood(len(axes or x.shape), 1))
    return np.pad(cells[None], [(1, 1), (0, 0), (0, 0)]) if axes else cells


# Each has the kind of its image, and a call of ours and of a peer on an image and its axes.
OPERATORS = {
    "erode": (
        "grey",
        lambda x, a: gm.erode(x, box(x, a), axes=a),
        lambda x, a: ndi.grey_erosion(x, 3, axes=a),
    ),
    "median_filter": ("grey", lambda x, a: gm.median_filter(x, axes=a), None),
    "rolling_ball": ("grey", lambda x, a: gm.rolling_ball(x, 2, axes=a), None),
    "h_maxima": ("grey", lambda x, a: gm.h_maxima(x, 10, axes=a), None),
    "area_opening": ("grey", lambda x, a: gm.area_opening(x, 64, axes=a), None),
    "watershed": ("grey", lambda x, a: gm.watershed(x, x // 250, axes=a), None),
    "fill_holes": ("mask", lambda x, a: gm.fill_holes(x, axes=a), None),
    "distance_transform": ("mask", lambda x, a: gm.distance_transform(x, axes=a), None),
    "local_thickness": ("mask", lambda x, a: gm.local_thickness(x, axes=a), None),
    "label": (
        "mask",
        lambda x, a: gm.label(x, connectivity=1, axes=a),
        lambda x, a: ndi.label(x, cross(x, a)),
    ),
    "remove_small_objects": ("mask", lambda x, a: gm.remove_small_objects(x, 64, axes=a), None),
    "keep_largest": ("mask", lambda x, a: gm.keep_largest(x, axes=a), None),
    "skeletonize": ("mask", lambda x, a: gm.skeletonize(x, axes=a), None),
    "fill_label_holes": ("labels", lambda x, a: gm.fill_label_holes(x, axes=a), None),
    "expand_labels": ("labels", lambda x, a: gm.expand_labels(x, 3, axes=a), None),
    "erode_labels": ("labels", lambda x, a: gm.erode_labels(x, axes=a), None),
    "label_boundaries": ("labels", lambda x, a: gm.label_boundaries(x, axes=a), None),
    "label_distances": ("labels", lambda x, a: gm.label_distances(x, axes=a), None),
    "measure_labels": (
        "labels",
        lambda x, a: gm.measure_labels(x),
        lambda x, a: ndi.find_objects(x),
    ),
}


def content(kind):
    whole = (
        images.labels(2)
        if kind == "labels"
        else images.photograph((2048, 2048), "uint8" if kind == "grey" else "bool")
    )
    return np.ascontiguousarray(whole[:SIDE, :SIDE])


def forms(plane):
    """Yield a name, the target, the awkward image with its axes, and the friendly image."""
    three = np.stack([plane, np.roll(plane, 1, 0), np.roll(plane, 1, 1)])
    yield "HxWx1", 2, plane[..., None].copy(), None, plane[None]
    yield "HxWx3", 3, np.moveaxis(three, 0, -1).copy(), None, three
    yield "Hx3xW", 2, np.moveaxis(three, 0, 1).copy(), None, three
    yield "prime sides", 1.6, plane[:1021, :1019].copy(), None, plane
    yield "Fortran order", 2, np.asfortranarray(plane), None, plane
    yield "strided", 2, plane.repeat(2, axis=1)[:, ::2], None, plane
    yield "batch of 16x16", 2, pieces(plane, 16, 16), (1, 2), plane
    if plane.dtype == bool:
        specks = np.zeros_like(plane)
        specks[::97, ::89] = True
        yield "nearly empty", 2, specks, None, plane
        yield "nearly full", 2, ~specks, None, plane


def seconds(function, image, axes=None):
    function(image, axes)
    return min(timeit.repeat(lambda: function(image, axes), number=1, repeat=4)) / image.size


@pytest.mark.parametrize("name", OPERATORS)
def test_forms(figure, name):
    (kind, call, peer), columns = OPERATORS[name], {}
    for form, target, image, axes, friendly in forms(content(kind)):
        time = seconds(call, image, axes)
        ratio = time / seconds(call, friendly)
        remarks = ["over"] * (ratio > target) + ["loses"] * bool(
            peer and seconds(peer, image, axes) < time
        )
        columns[f"{form} ({target})"] = f"{ratio:.2g}" + "".join(f" **{word}**" for word in remarks)
    figure("Awkward forms", name, **columns)


def test_sparse_work(race):
    rng, mask = np.random.default_rng(0), np.zeros((40, 512, 512), bool)
    markers, image = np.zeros(mask.shape, "i4"), rng.random(mask.shape, "f4")
    for number, corner in enumerate(rng.integers(0, (35, 507, 507), (1500, 3)), 1):
        mask[tuple(slice(at, at + 5) for at in corner)], markers[tuple(corner + 2)] = True, number

    def mostly(theirs, ours):
        assert (theirs == ours)[mask].mean() > 0.97

    calls = {
        name: functools.partial(module.watershed, image, markers, mask=mask)
        for name, module in (("gpumorph", ours.segmentation), ("scikit-image", segmentation))
    }
    race("Sparse work", "watershed in 1500 cubes of 5, in 40x512x512", calls, 3, mostly)
    volume = np.zeros((128, 512, 512), "u1")
    volume[50:60, 50:60, 50:60] = 1
    calls = {
        name: functools.partial(module.flood, volume, (55, 55, 55))
        for name, module in (("gpumorph", ours.morphology), ("scikit-image", morphology))
    }
    race("Sparse work", "flood of a cube of 10, in 128x512x512", calls, 1)
    crop, structure = content("mask")[500:516, 500:516].copy(), np.ones((3, 3), int)
    calls = {
        name: functools.partial(module.label, crop, structure=structure)
        for name, module in (("gpumorph", ndimage), ("SciPy", ndi))
    }
    race(
        "Sparse work",
        "ndimage.label of 16x16 with a structure",
        calls,
        1.5,
        np.testing.assert_equal,
    )
