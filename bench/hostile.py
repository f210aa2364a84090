"""Calls of the originals on content that does not suit our kernels, or that suits theirs.

``python -m bench.hostile [SIDE] [WORD]`` races each under `accelerate` against the original, on
planes of that side and volumes of as many pixels. It prints the ratios of time and of peak memory.
WORD keeps only the cases whose names contain it.
"""

import functools
import sys
import time
import tracemalloc
import warnings

import numpy as np
import scipy.ndimage as ndi
from skimage import color, measure, morphology, restoration, segmentation, util
from skimage.filters import rank

import gpumorph as gm

MOST_TIME = 1.2
MOST_MEMORY = 2
# Below these, a ratio says more about the clock, or about a thread's scratch memory, than the call.
SLACK_SECONDS = 2e-4
SLACK_BYTES = 2**20


def shapes_for(side):
    edge = round(side ** (2 / 3))
    return {
        "plane": (side, side),
        "volume": (edge, edge, edge),
        "channels": (side // 2, side // 2, 4),
    }


def masks(shape):
    rng = np.random.default_rng(0)
    specks = np.zeros(shape, bool)
    for corner in rng.integers(0, np.maximum(np.subtract(shape, 5), 1), (9, len(shape))):
        specks[tuple(slice(start, start + 4) for start in corner)] = True
    yield "specks", specks
    yield "pinholes", ~specks
    yield "noise", rng.random(shape) < 0.55
    yield "checkerboard", np.indices(shape).sum(axis=0) % 2 == 0


def greys(shape):
    rng = np.random.default_rng(0)
    yield "plateau", np.full(shape, 7, np.uint8)
    yield "noise", rng.integers(0, 256, shape, np.uint8)
    yield "float noise", rng.random(shape)
    yield "ramp", np.arange(np.prod(shape), dtype=np.float32).reshape(shape)


def labels(shape):
    rng = np.random.default_rng(0)
    _, specks = next(masks(shape))
    yield "specks", ndi.label(specks)[0]
    yield "scattered", rng.integers(0, 50_000, shape, np.int32)
    yield "one label", np.ones(shape, np.uint8)


def on_masks(mask):
    cube = np.ones((3,) * mask.ndim, bool)
    middle = tuple(length // 2 for length in mask.shape)
    seed = np.zeros_like(mask)
    seed[middle] = True
    yield ndi.binary_erosion, mask
    yield ndi.binary_dilation, mask, cube, 5
    yield ndi.binary_opening, mask, cube
    yield ndi.binary_closing, mask
    yield ndi.binary_fill_holes, mask
    yield ndi.binary_hit_or_miss, mask
    yield ndi.binary_propagation, seed, None, mask
    yield ndi.label, mask
    yield measure.label, mask
    yield ndi.distance_transform_edt, mask
    yield ndi.distance_transform_edt, mask, 0.65, True, True
    yield ndi.distance_transform_cdt, mask
    yield morphology.isotropic_dilation, mask, 3
    yield morphology.remove_small_objects, mask
    yield morphology.remove_small_holes, mask
    yield morphology.flood, mask, middle
    yield segmentation.clear_border, mask
    if mask.mean() < 0.9:  # The originals peel one layer at a time, for minutes.
        yield morphology.skeletonize, mask
    if mask.ndim == 2:
        yield morphology.convex_hull_image, mask
        yield functools.partial(morphology.medial_axis, rng=0), mask
        if mask.mean() < 0.9:
            yield morphology.thin, mask
        if ndi.label(mask)[1] < 99:
            yield morphology.convex_hull_object, mask


def on_greys(image):
    cube = np.ones((3,) * image.ndim, bool)
    middle = tuple(length // 2 for length in image.shape)
    markers = np.zeros(image.shape, np.int32)
    markers.flat[:: image.size // 50] = 1
    markers = markers.cumsum(dtype=np.int32).reshape(image.shape) * markers
    yield ndi.minimum_filter, image, 3
    yield ndi.maximum_filter1d, image, 25, 0
    yield ndi.grey_opening, image, None, cube, cube * 2.0
    yield ndi.white_tophat, image, 9
    yield ndi.morphological_gradient, image, 3
    yield ndi.morphological_laplace, image, 3
    yield ndi.median_filter, image, 3
    yield ndi.percentile_filter, image, 10, 4
    yield morphology.erosion, image
    yield morphology.black_tophat, image, cube
    yield morphology.reconstruction, image // 2, image
    yield morphology.h_maxima, image, 0.5
    yield morphology.local_maxima, image
    yield morphology.flood_fill, image, middle, 1
    yield functools.partial(morphology.flood, tolerance=0.2), image, middle
    yield functools.partial(restoration.rolling_ball, radius=2), image
    yield segmentation.watershed, image, markers
    if image.size < 2**21:  # The originals take minutes on more.
        yield morphology.area_opening, image
        yield morphology.diameter_closing, image
    if image.dtype == np.uint8:
        for function in (rank.minimum, rank.gradient, rank.median, rank.mean):
            yield function, image, cube
            yield function, image, cube, None, markers > 0


def on_labels(image):
    values = np.unique(image)
    yield measure.label, image
    yield morphology.remove_small_objects, image
    yield segmentation.clear_border, image
    yield segmentation.expand_labels, image, 4
    yield segmentation.find_boundaries, image
    yield segmentation.relabel_sequential, image
    yield util.map_array, image, values, values * 0.5
    yield color.label2rgb, image


def cases(side):
    """Yield each case's name and call."""
    for form, shape in shapes_for(side).items():
        for contents, calls in ((masks, on_masks), (greys, on_greys), (labels, on_labels)):
            for content, image in contents(shape):
                for function, *arguments in calls(image):
                    name = getattr(function, "func", function).__name__
                    title = f"{name} of {len(arguments)} arguments, {form}, {content}"
                    yield title, functools.partial(function, *arguments)


def measured(call):
    """Return a call's result, its least time, and the peak of its traced memory."""
    tracemalloc.start()
    result = call()
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    start = time.perf_counter()
    call()
    times = [time.perf_counter() - start]
    peak = tracemalloc.get_traced_memory()[1] - before
    tracemalloc.stop()
    while sum(times) < 0.05 and len(times) < 9:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return result, min(times), peak


def raced(call):
    """Return our time and memory over the original's, and whether both are within their limits."""
    with warnings.catch_warnings(action="ignore"):
        expected, their_time, their_peak = measured(call)
        with gm.accelerate():
            found, our_time, our_peak = measured(call)
    if isinstance(expected, tuple):
        found = found[0]
        expected = expected[0]
    np.testing.assert_array_equal(found, expected, strict=True)
    is_quick = our_time <= MOST_TIME * their_time + SLACK_SECONDS
    is_lean = our_peak <= MOST_MEMORY * their_peak + SLACK_BYTES
    return our_time / their_time, our_peak / their_peak, is_quick and is_lean


if __name__ == "__main__":
    side = int(sys.argv[1]) if sys.argv[1:] else 1000
    for title, call in cases(side):
        if all(word in title for word in sys.argv[2:]):
            time_ratio, memory_ratio, passes = raced(call)
            print(f"{title:70} {time_ratio:6.2f} {memory_ratio:6.2f}", "" if passes else "loses")
