"""gpumorph.skimage against the native calls on a large image, and against the original on crops."""

import functools
import time

import numpy as np
import pytest
import skimage

import gpumorph as gm
import gpumorph.skimage
from bench import images

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
DISK = skimage.morphology.disk(3)


def _flood(x):
    seed = np.zeros(x.shape, bool)
    seed[5, 5] = True
    return gm.reconstruct(seed, x == x[5, 5])


# name: its inputs, its options, and the native call
CASES = {
    "erosion": ("grey", {"footprint": DISK}, lambda x: gm.erode(x, DISK, mode="reflect")),
    "opening": ("grey", {}, lambda x: gm.opening(x, mode="reflect")),
    "white_tophat": ("grey", {"footprint": DISK}, lambda x: gm.white_tophat(x, DISK)),
    "binary_closing": ("mask", {"footprint": DISK}, lambda x: gm.closing(x, DISK)),
    "isotropic_erosion": ("mask", {"radius": 3}, lambda x: gm.isotropic_erode(x, 3)),
    "reconstruction": ("lower grey", {}, lambda x, y: gm.reconstruct(x, y).astype(float)),
    "local_maxima": ("grey", {}, gm.regional_maxima),
    "h_maxima": ("grey", {"h": 10}, lambda x: gm.h_maxima(x, 10)),
    "flood": ("mask", {"seed_point": (5, 5)}, _flood),
    "remove_small_objects": ("mask", {}, lambda x: gm.remove_small_objects(x, 65, connectivity=1)),
    "remove_small_holes": ("mask", {}, lambda x: gm.remove_small_holes(x, 65, connectivity=1)),
    "area_opening": ("grey", {}, lambda x: gm.area_opening(x, 64, connectivity=1)),
    "thin": ("mask", {}, gm.thin),
    "skeletonize": ("mask", {}, gm.skeletonize),
    "label": ("mask", {}, gm.label),
    "watershed": ("grey labels", {}, lambda x, y: gm.watershed(x, y, connectivity=1)),
    "expand_labels": ("labels", {"distance": 3}, lambda x: gm.expand_labels(x, 3)),
    "find_boundaries": ("labels", {}, lambda x: gm.label_boundaries(x, connectivity=1)),
    "clear_border": ("labels", {}, gm.clear_border_labels),
}
HAVE_TIES = ("watershed", "expand_labels")


def _function(library, name, options):
    module = library.morphology if hasattr(skimage.morphology, name) else library.segmentation
    return functools.partial(getattr(module, name), **options)


def _medians(functions, batches):
    """Return each function's seconds for one call. They take turns on each batch."""
    times = np.empty((len(batches), len(functions)))
    for turn, which in np.ndindex(times.shape):
        start = time.perf_counter()
        for arrays in batches[turn]:
            functions[which](*arrays)
        times[turn, which] = (time.perf_counter() - start) / len(batches[turn])
    return np.median(times, axis=0)


@pytest.mark.parametrize("name", CASES)
def test_skimage(figure, name):
    kinds, options, native = CASES[name]
    grey, mask = (images.photograph((2048, 2048), dtype) for dtype in ("uint8", "bool"))
    known = {"grey": grey, "lower": grey // 2, "mask": mask, "labels": gm.label(mask)}
    whole = [known[kind] for kind in kinds.split()]
    ours, theirs = (_function(library, name, options) for library in (gpumorph.skimage, skimage))
    np.testing.assert_array_equal(ours(*whole), native(*whole))
    large = _medians((ours, native), [[whole]] * 15)

    rng, crops = np.random.default_rng(0), []
    for height, width in rng.permutation([*np.ndindex(59, 59)])[:320] + 12:
        while True:
            y, x = rng.integers(0, 1900, 2)
            if 0.1 < mask[at := np.s_[y : y + height, x : x + width]].mean() < 0.9:
                break
        crops.append([array[at] if len(crops) % 2 else array[at].copy() for array in whole])
    agreement = np.mean([(ours(*crop) == theirs(*crop)).mean() for crop in crops[:20]])
    assert agreement > 0.9 if name in HAVE_TIES else agreement == 1
    small = _medians((ours, theirs), [crops[at : at + 20] for at in range(20, 320, 20)])
    columns = {
        "ms": large[0] * 1e3,
        "over the native call (at most 1.2)": large[0] / large[1],
        "a crop, µs": small[0] * 1e6,
        "ratio to scikit-image (target 1)": small[1] / small[0],
    }
    figure("The drop-in for scikit-image", name, **columns)


def test_skeleton_by_lees_rule(race):
    mask = images.porous(160)
    calls = {
        name: functools.partial(library.morphology.skeletonize, mask)
        for name, library in (("gpumorph", gpumorph.skimage), ("scikit-image", skimage))
    }
    race("Area openings and skeletons", "the drop-in's skeleton, porous, 160x160x160", calls, 3)
