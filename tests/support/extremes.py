"""Absurd and very long calls, each made in a process of its own. Prints the seconds taken.

Usage: python -m tests.support.extremes absurd|interrupt NAME...
"""

import os
import signal
import sys
import threading
import time

import numpy as np

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.skimage import feature, morphology, segmentation
from tests.support import samples

IMAGE = samples.terrain((100, 120))
MASK = IMAGE > 100
HUGE = 10**18
LABELS = (IMAGE * MASK).astype("i8") << 55

ABSURD = {
    "box": lambda: gm.opening(IMAGE, gm.box(HUGE, HUGE), mode="mirror"),
    "box on a mask": lambda: gm.opening(MASK, gm.box(HUGE, 3), method="bitpacked"),
    "disk": lambda: gm.erode(IMAGE, gm.disk(HUGE)),
    "disk just within the limit": lambda: gm.erode(IMAGE, gm.disk(8000)),
    "disk on a mask": lambda: gm.erode(MASK, gm.disk(3000)),
    "polygon": lambda: gm.erode(IMAGE, gm.disk(3000, sides=16)),
    "line": lambda: gm.erode(IMAGE, gm.line(HUGE, 0)),
    "iterations": lambda: gm.erode(IMAGE, iterations=HUGE),
    "iterations of a disk": lambda: gm.closing(IMAGE, gm.disk(20), iterations=HUGE, mode="wrap"),
    "iterations that never settle": lambda: gm.erode(IMAGE, [[1, 0, 1]], iterations=HUGE),
    "sequence": lambda: gm.erode(IMAGE, [(np.ones((3, 3)), HUGE)]),
    "geodesic steps": lambda: gm.geodesic_dilate(IMAGE // 2, IMAGE, iterations=HUGE),
    "connectivity": lambda: gm.fill_holes(IMAGE, connectivity=gm.box(HUGE, HUGE)),
    "radius": lambda: gm.isotropic_closing(MASK, 1e300),
    "area": lambda: gm.area_closing(IMAGE, HUGE**2),
    "rounds of thinning": lambda: gm.thin(MASK, iterations=HUGE**2),
    "label values": lambda: gm.keep_largest(IMAGE.astype("u8") << 56, HUGE),
    "least size": lambda: gm.remove_small_objects(MASK, HUGE**2),
    "radius of labels": lambda: gm.expand_labels(IMAGE * MASK, 1e300, sampling=(1e-9, np.pi)),
    "h": lambda: gm.h_maxima(IMAGE, 1e300),
    "size of holes": lambda: gm.remove_small_holes(MASK, HUGE**2),
    "connectivity of objects": lambda: gm.label(MASK, connectivity=gm.box(HUGE + 1, 5)),
    "connectivity of a watershed": lambda: gm.watershed(IMAGE, connectivity=gm.box(999, 999)),
    "values of markers": lambda: gm.watershed(IMAGE, -LABELS, lines=True),
    "values in holes": lambda: gm.clear_border_labels(gm.fill_label_holes(LABELS)),
    "values in distances": lambda: gm.label_distances(LABELS, sampling=(1e-100, 1e100), dtype="f8"),
    "eroding labels": lambda: gm.erode_labels(LABELS, gm.box(HUGE, 3), iterations=HUGE),
    "window of a median": lambda: gm.median_filter(IMAGE, gm.box(HUGE, HUGE)),
    "reflected window": lambda: ndimage.median_filter(IMAGE, HUGE),
    "rolling ball": lambda: gm.rolling_ball(IMAGE, HUGE),
    "rolling ball within the limit": lambda: gm.rolling_ball(IMAGE, 1e6),
    "sampling of thickness": lambda: gm.local_thickness(MASK, sampling=(1e-100, 1e100), dtype="f8"),
    "SciPy's size": lambda: ndimage.maximum_filter(IMAGE, HUGE),
    "SciPy's iterations": lambda: ndimage.binary_closing(MASK, iterations=HUGE),
    "scikit-image's disk": lambda: morphology.disk(10**5),
    "scikit-image's label values": lambda: morphology.remove_small_objects(LABELS, max_size=HUGE),
    "scikit-image's border": lambda: segmentation.clear_border(LABELS, 9),
    "scikit-image's count of markers": lambda: segmentation.watershed(IMAGE, HUGE),
}


def _peaks_of_bands(image, **options):
    return feature.peak_local_max(image, labels=image.astype(int) + 1, **options)


LONG = {
    "direct": lambda: (
        gm.erode,
        samples.terrain((3000, 3000), "f8"),
        gm.disk(150),
        {"method": "direct"},
    ),
    "heights": lambda: (
        gm.erode,
        samples.terrain((3000, 3000), "f4"),
        samples.footprint((99, 99), heights=9),
        {},
    ),
    "sequential": lambda: (
        gm.reconstruct,
        np.pad([[9]], (0, 3999)),
        samples.spiral(4000) * 9,
        {"method": "sequential"},
    ),
    "iterations": lambda: (
        gm.erode,
        samples.terrain((3000, 3000)),
        [[1, 0, 1]],
        {"iterations": 2**16},
    ),
    "objects": lambda: (
        gm.remove_small_objects,
        samples.image((3000, 3000), bool),
        9,
        {"connectivity": gm.disk(60)},
    ),
    "watershed": lambda: (
        gm.watershed,
        np.zeros((1500, 1500), "u1"),
        np.pad([[1]], (0, 1499)),
        {"connectivity": gm.disk(20), "lines": False},
    ),
    "area": lambda: (
        gm.area_opening,
        samples.image((2000, 2000), "u1"),
        10**5,
        {"connectivity": np.indices((41, 41)).sum(axis=0) % 2 == 0},
    ),
    "holes in labels": lambda: (
        gm.fill_label_holes,
        samples.labels((2000, 2000)),
        None,
        {"connectivity": gm.disk(20)},
    ),
    "eroding labels": lambda: (
        gm.erode_labels,
        samples.labels((3000, 3000)),
        samples.footprint((301, 301)),
        {},
    ),
    "expanding labels": lambda: (gm.expand_labels, np.eye(10_000, dtype="u1"), 120, {}),
    "label distances": lambda: (gm.label_distances, np.pad(np.ones((500,) * 3, "u1"), 1), None, {}),
    "median": lambda: (gm.median_filter, samples.terrain((3000, 3000), "f8"), gm.box(301, 301), {}),
    "median of 0 and 1 in turn": lambda: (
        gm.median_filter,
        np.tile(np.uint8([[0, 1]]), 10**6),
        gm.box(1, 300_001),
        {"mode": "wrap"},
    ),
    "median of the longest window": lambda: (
        gm.median_filter,
        np.random.default_rng(0).random((1, 2**23)),
        gm.box(1, 2**24),
        {"mode": "wrap"},
    ),
    "rolling ball": lambda: (gm.rolling_ball, samples.image((3000, 3000), "u2"), 150, {}),
    "thickness": lambda: (gm.local_thickness, np.pad(np.ones((300,) * 3, bool), (1, 0)), None, {}),
    "thinning": lambda: (gm.thin, np.ones((20_000, 20_000), bool), None, {}),
    "3-D skeleton": lambda: (gm.skeletonize, np.ones((600, 600, 600), bool), None, {}),
    "peaks of labels": lambda: (
        _peaks_of_bands,
        np.arange(4000)[:, None].repeat(4000, axis=1) // 400 * 2.0,
        None,
        {"min_distance": 30},
    ),
    "slabs": lambda: (
        gm.erode,
        samples.terrain((20_000, 20, 20)),
        [[1, 0, 1]],
        {"iterations": 2**16, "axes": (1, 2)},
    ),
}


def absurd(name):
    import resource

    for image in (IMAGE, MASK):  # Loading the kernels is not what is measured.
        gm.h_maxima(gm.erode(gm.erode(image, gm.box(9, 9)), gm.disk(9)), 1)
        gm.isotropic_erode(gm.erode(image, method="frontier"), 3, method="distance")
        gm.expand_labels(gm.keep_largest(image.astype("u8")).astype("u1"), 500, sampling=(1, 2))
        gm.thin(gm.area_opening(image, 2))
        gm.watershed(image, gm.erode_labels(gm.fill_label_holes(LABELS), gm.box(9, 9)))
        gm.label_distances(LABELS, sampling=(1, 2)), gm.watershed(image)
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + 2**32
    resource.setrlimit(
        resource.RLIMIT_AS, (min(cap, resource.getrlimit(resource.RLIMIT_AS)[0] % 2**63), -1)
    )
    start = time.perf_counter()
    try:
        outcome = "finished" if ABSURD[name]().shape == IMAGE.shape else "wrong"
    except ValueError:
        outcome = "refused"
    print(outcome, time.perf_counter() - start)


def interrupt(name):
    operator, first, second, options = LONG[name]()
    large = (first,) if second is None else (first, second)
    small = [each[:9, :9] if np.shape(each) == first.shape else each for each in large]
    brief = {key: value for key, value in options.items() if key != "iterations"}
    expected, sent = operator(*small, **brief), []

    def send():
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, send).start()
    try:
        while True:
            operator(*large, **options)
    except KeyboardInterrupt:
        print(time.perf_counter() - sent[0])
    samples.assert_same(operator(*small, **brief), expected)
    samples.assert_same(gm.erode(np.ones((2000, 2000))), np.ones((2000, 2000)))


if __name__ == "__main__":
    for argument in sys.argv[2:]:
        {"absurd": absurd, "interrupt": interrupt}[sys.argv[1]](argument)
