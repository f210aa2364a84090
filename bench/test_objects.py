"""Labelling, and the operators on objects and label images."""

import functools
import timeit
import tracemalloc

import bioimage_cpp.segmentation
import cc3d
import cv2
import diplib as dip
import edt
import fastmorph
import numpy as np
import pytest
from scipy import ndimage
from skimage import measure, morphology, segmentation

import gpumorph as gm
from bench import images, peers
from bench.conftest import THREADS
from tests.support import samples

PLANE, VOLUME = "2048x2048", "197x233x189"
MASKS = {
    f"real mask, {PLANE}": lambda: images.photograph((2048, 2048), "bool"),
    "real mask, 1997x2111": lambda: images.photograph((1997, 2111), "bool"),
    f"real mask, {VOLUME}": lambda: images.volume("float32") > 0.6,
    f"noise, {PLANE}": lambda: samples.image((2048, 2048), bool),
    f"checkerboard, {PLANE}": lambda: samples.checkerboard((2048, 2048)),
    f"spiral, {PLANE}": lambda: samples.spiral(2048),
}
LABELS = {PLANE: lambda: images.labels(2), VOLUME: lambda: images.labels(3)}
PERIODIC = {
    f"real mask, {PLANE}": MASKS[f"real mask, {PLANE}"],
    f"noise, {PLANE}": MASKS[f"noise, {PLANE}"],
    "grains, 200x200x200": lambda: samples.labels((200, 200, 200), bool, density=0.2, grain=8),
    "solid, 200x200x200": lambda: np.ones((200, 200, 200), bool),
}
CC3D_WRAPS = (4, 8, 6)  # the connectivities for which cc3d has a periodic boundary


def same_objects(theirs, ours):
    """Peers number them in other orders."""
    np.testing.assert_array_equal(gm.label(theirs), gm.label(ours))


def same_partition(theirs, ours):
    """Each of their labels must cover exactly one of ours, though its parts need not touch."""
    np.testing.assert_array_equal(theirs != 0, ours != 0)
    pairs = np.unique(theirs.astype(np.int64) << 32 | ours)
    assert len(pairs) == len(np.unique(theirs)) == len(np.unique(ours))


def in_cc3d(rank, steps):
    return int(np.asarray(gm.neighborhood(rank, steps)).sum()) - 1


@pytest.mark.parametrize("full", [False, True], ids=["cross", "box"])
@pytest.mark.parametrize("case", MASKS)
def test_label(race, case, full):
    mask = MASKS[case]()
    steps, wrapped = mask.ndim if full else 1, peers.diplib_image(mask)
    cells, near = np.asarray(gm.neighborhood(mask.ndim, steps)), in_cc3d(mask.ndim, steps)
    calls = {
        "gpumorph": lambda: gm.label(mask, connectivity=steps),
        "cc3d": lambda: cc3d.connected_components(mask, connectivity=near),
        "bioimage-cpp": lambda: bioimage_cpp.segmentation.label(mask, connectivity=steps),
        "DIPlib": lambda: np.asarray(dip.Label(wrapped, steps)),
        "SciPy": lambda: ndimage.label(mask, cells)[0],
    }
    if mask.ndim == 2:
        calls["OpenCV"] = lambda: cv2.connectedComponents(mask.view("u1"), connectivity=near)[1]
    target = (1.5 if mask.ndim == 2 else 3) if case.startswith("real") else None
    target = 1 if case.startswith(("checkerboard", "spiral")) else target
    race("Labelling", f"{case}, {'box' if full else 'cross'}", calls, target, same_objects)


@pytest.mark.parametrize("shape", LABELS)
def test_label_of_labels(race, shape):
    labels = LABELS[shape]()
    near = in_cc3d(labels.ndim, labels.ndim)
    calls = {
        "gpumorph": lambda: gm.label(labels),
        "cc3d": lambda: cc3d.connected_components(labels, connectivity=near),
        "bioimage-cpp": lambda: bioimage_cpp.segmentation.label(labels),
        "scikit-image": lambda: measure.label(labels),
    }
    target = 1.5 if labels.ndim == 2 else 3
    race("Labelling", f"real labels, {shape}, box", calls, target, same_objects)


@pytest.mark.parametrize("full", [False, True], ids=["cross", "box"])
@pytest.mark.parametrize("case", PERIODIC)
def test_label_wrapped(race, case, full):
    mask = PERIODIC[case]()
    steps = mask.ndim if full else 1
    every_axis = tuple(range(mask.ndim))
    for_diplib = peers.diplib_image(mask)
    periodic = ["periodic"] * mask.ndim
    calls = {"gpumorph": lambda: gm.label(mask, connectivity=steps, wrap_axes=every_axis)}
    # DIPlib joins no pixels round two ends at once, and by the box a volume has many such pairs.
    if not (full and mask.ndim == 3):
        calls["DIPlib"] = lambda: np.asarray(
            dip.Label(for_diplib, steps, boundaryCondition=periodic)
        )
    near = in_cc3d(mask.ndim, steps)
    if near in CC3D_WRAPS:
        calls["cc3d"] = lambda: cc3d.connected_components(
            mask, connectivity=near, periodic_boundary=True
        )
    race("Labelling", f"{case}, {'box' if full else 'cross'}, wrapped", calls, None, same_partition)


@pytest.mark.parametrize("full", [False, True], ids=["cross", "box"])
@pytest.mark.parametrize("case", PERIODIC)
def test_cost_of_wrapping(figure, case, full):
    mask = PERIODIC[case]()
    plain = functools.partial(gm.label, mask, connectivity=mask.ndim if full else 1)
    calls = {
        "plain": plain,
        "last axis": functools.partial(plain, wrap_axes=-1),
        "all axes": functools.partial(plain, wrap_axes=range(mask.ndim)),
    }
    least = {name: min(timeit.repeat(call, number=1, repeat=20)) for name, call in calls.items()}
    unwrapped = least.pop("plain")
    ratios = {name: seconds / unwrapped for name, seconds in least.items()}
    name = f"{case}, {'box' if full else 'cross'}"
    figure("Time of wrapped labels, over that of plain ones", name, **ratios, target=1.5)


@pytest.mark.parametrize("case", MASKS)
def test_remove_small_objects(race, case):
    mask = MASKS[case]()
    wrapped, near = peers.diplib_image(mask), in_cc3d(mask.ndim, 1)
    calls = {
        "gpumorph": lambda: gm.remove_small_objects(mask, 64, connectivity=1),
        "DIPlib": lambda: np.asarray(dip.SmallObjectsRemove(wrapped, 64, 1)),
        "cc3d": lambda: cc3d.dust(mask, 64, connectivity=near),
        "scikit-image": lambda: morphology.remove_small_objects(mask, max_size=63),
    }
    race("Objects", f"remove small objects, {case}", calls, 8 if case.startswith("real") else None)


def same_but_for_ties(theirs, ours):
    np.testing.assert_array_equal(theirs != 0, ours != 0)
    assert (theirs == ours).mean() > 0.98


@pytest.mark.parametrize(
    ("shape", "radius"),
    [(PLANE, 3), (PLANE, 10), (PLANE, 50), (PLANE, 500), (VOLUME, 5), (VOLUME, 50)],
)
def test_expand_labels(race, shape, radius):
    labels = LABELS[shape]()
    calls = {
        "gpumorph": lambda: gm.expand_labels(labels, radius),
        "scikit-image": lambda: segmentation.expand_labels(labels, radius),
    }
    race("Label images", f"expand by {radius}, {shape}", calls, 20, same_but_for_ties)


@pytest.mark.parametrize("shape", LABELS)
def test_erode_labels(race, shape):
    labels = LABELS[shape]()
    box = gm.box(*[3] * labels.ndim)
    calls = {
        "gpumorph": lambda: gm.erode_labels(labels, box, mode="constant"),
        "fastmorph": lambda: fastmorph.erode(labels.T, THREADS).T,  # It wants Fortran's order.
        "(copy)": labels.copy,
    }
    race("Label images", f"erode by box 3, {shape}", calls, 8)


@pytest.mark.parametrize("shape", LABELS)
def test_label_distances(race, shape):
    labels = LABELS[shape]()
    calls = {
        "gpumorph": lambda: gm.label_distances(labels),
        "edt": lambda: edt.edt(labels, parallel=THREADS),
    }
    close = functools.partial(np.testing.assert_allclose, rtol=1e-5)
    race("Label images", f"distances, {shape}", calls, 3, close)


@pytest.mark.parametrize("case", MASKS)
def test_memory(figure, case):
    mask, columns = MASKS[case](), {}
    for name, call in (
        ("label", lambda: gm.label(mask, connectivity=1)),
        ("remove_small_objects", lambda: gm.remove_small_objects(mask, 64, connectivity=1)),
    ):
        call()
        tracemalloc.start()
        result = call()
        columns[name] = (tracemalloc.get_traced_memory()[1] - result.nbytes) / mask.size
        tracemalloc.stop()
    figure("Bytes for each pixel, beyond the output", case, **columns, target=8)
