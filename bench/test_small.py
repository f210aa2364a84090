"""Small images, of one shape and of ever new ones."""

import functools
import time

import cv2
import numpy as np
import pytest
import scipy.ndimage

import gpumorph as gm
from bench import images, peers
from gpumorph import ndimage
from tests.support.every_operator import NDIMAGE_FILTERS

FOOTPRINTS = {"box 3": gm.box(3, 3), "cross": gm.diamond(1), "disk 3": gm.disk(3)}


@pytest.mark.parametrize(("side", "target"), [(60, 0.5), (250, 1), (500, 1.2), (1024, None)])
def test_against_opencv(race, side, target):
    corner, table = np.s_[700 : 700 + side, 700 : 700 + side], "Small images"
    image, mask = (images.photograph((2048, 2048), t)[corner].copy() for t in ("uint8", "bool"))
    for name, footprint in (FOOTPRINTS | {"box 15": gm.box(15, 15)}).items():
        cells = np.array(footprint, np.uint8)
        calls = {
            "gpumorph": functools.partial(gm.erode, image, footprint),
            "OpenCV": functools.partial(cv2.erode, image, cells),
        }
        race(table, f"{name}, uint8, {side}x{side}", calls, target if name in FOOTPRINTS else None)
    calls = {"gpumorph": lambda: gm.fill_holes(mask), **peers.hole_fillers(mask)}
    race(table, f"fill holes, bool, {side}x{side}", calls, target)


def microseconds(function, crops):
    start = time.perf_counter()
    for crop in crops:
        function(crop)
    return (time.perf_counter() - start) / len(crops) * 1e6


@pytest.mark.parametrize("name", NDIMAGE_FILTERS)
def test_crops(figure, name):
    """Every second crop is a view. The two libraries take turns, and no shape comes twice."""
    options = {} if name.startswith(("binary", "distance", "label")) else {"size": 3}
    options |= {
        option: 3 + 30 * n for n, option in enumerate(("rank", "percentile")) if option in name
    }
    ours, theirs = (
        functools.partial(getattr(m, name), **options) for m in (ndimage, scipy.ndimage)
    )
    mask, rng = images.photograph((2048, 2048), "bool"), np.random.default_rng(0)
    crops = []
    for height, width in rng.permutation([(h, w) for h in range(12, 71) for w in range(12, 71)]):
        while True:
            y, x = rng.integers(0, 1900, 2)
            if 0.1 < (crop := mask[y : y + height, x : x + width]).mean() < 0.9:
                break
        crop = crop if not options else mask.view(np.uint8)[y : y + height, x : x + width]
        crops.append(crop if len(crops) % 2 else crop.copy())
        if len(crops) == 1020:
            break
    for crop in crops[:20]:
        np.testing.assert_equal(ours(crop), theirs(crop))
    count = 5 if name.endswith("bf") else 50

    def medians(batches):
        return np.median([[microseconds(f, b[:count]) for f in (ours, theirs)] for b in batches], 0)

    new = medians([crops[at : at + 50] for at in range(20, 1020, 50)])
    columns = {"new shapes, µs": new[0], "SciPy, µs": new[1]}
    columns["ratio to SciPy (target 1)"] = new[1] / new[0]
    for side in (12, 40):
        same = next(c for c in crops if min(c.shape) >= side and not c[:side, :side].all())
        repeated = medians([[same[:side, :side].copy()] * 50] * 20)
        columns[f"{side}x{side} repeated (target 1.5)"] = repeated[1] / repeated[0]
    figure("Crops", name, **columns)
