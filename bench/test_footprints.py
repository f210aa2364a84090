"""Erosion by footprints other than boxes, given as plain arrays, and the planner's choices."""

import functools
import time

import numpy as np
import pytest

import gpumorph as gm
from bench import images, peers, shapes

TARGETS = {3: (1.2, 1.5), 10: (4, 10), 40: (20, 20)}  # grey, bool
METHODS = ["van_herk", "direct", "chords", "extrema", "bitpacked", "intervals"]
METHODS += ["fft", "overlap_add", "overlap_save"]


@pytest.mark.parametrize("shape", images.SHAPES)
@pytest.mark.parametrize("dtype", ["bool", *images.DTYPES])
@pytest.mark.parametrize("radius", TARGETS)
def test_disk(race, radius, dtype, shape):
    image, mask = images.photograph(images.SHAPES[shape], dtype), np.asarray(gm.disk(radius))
    calls = {"gpumorph": lambda: gm.erode(image, mask), **peers.erosions(image, mask, radius)}
    calls["(copy)"] = image.copy
    race("Disks", f"disk {radius}, {dtype}, {shape}", calls, TARGETS[radius][dtype == "bool"])


@pytest.mark.parametrize(("dtype", "target"), [("uint16", 20), ("bool", 15)])
def test_ball(race, dtype, target):
    image, mask = images.volume(dtype), np.asarray(gm.ball(5))
    calls = {"gpumorph": lambda: gm.erode(image, mask), **peers.erosions(image, mask)}
    race("Disks", f"ball 5, {dtype}, 197x233x189", {**calls, "(copy)": image.copy}, target)


@pytest.mark.parametrize(("side", "size"), [(200, 21), (2048, 3), (2048, 21), (2048, 201)])
def test_a_mask_is_no_slower_than_bytes(race, side, size):
    mask, box = np.random.default_rng(0).random((side, side)) < 0.001, np.ones((size, size))
    calls = {
        "gpumorph": lambda: gm.dilate(mask, box),
        "gpumorph on uint8": lambda: gm.dilate(mask.view(np.uint8), box),
    }
    race("Masks against bytes", f"sparse {side}x{side}, box {size}", calls)


def _medians(calls):
    """Time the calls in turns, so that a change in the machine's speed meets all alike."""
    times = {name: [] for name in calls}
    for turn in range(25):
        for name, call in calls.items():
            if turn == 0 or min(times[name]) < 3 * min(map(min, times.values())):
                call()  # The last method has left the caches in a state of its own.
                start = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - start)
    return {name: np.median(seconds) for name, seconds in times.items()}


@pytest.mark.parametrize("dtype", ["bool", "uint8", "float32"])
@pytest.mark.parametrize("shape", [(256, 256), (1997, 2111), (197, 233, 189)], ids=str)
def test_auto_against_the_best_method(figure, shape, dtype):
    image = images.photograph(shape, dtype) if len(shape) == 2 else images.volume(dtype)
    ratios = {}
    for name, mask in (shapes.PLANE if len(shape) == 2 else shapes.VOLUME).items():
        calls = {}
        for method in ["auto", *METHODS]:
            call = functools.partial(gm.erode, image, mask, method=method)
            try:
                result = call()
            except ValueError:
                continue
            np.testing.assert_array_equal(result, gm.erode(image, mask))
            calls[method] = call
        times = _medians(calls)
        auto, best = times.pop("auto"), min(times, key=times.get)
        ratios[f"{name}: {gm.explain(gm.erode, image, mask).method} for {best}"] = (
            auto / times[best]
        )
    worst = max(ratios, key=ratios.get)
    columns = {"footprints": len(ratios), "median": np.median(list(ratios.values()))}
    columns |= {"worst": ratios[worst], "target": 1.3, "worst case": worst}
    figure("Auto over the best forced method", f"{dtype}, {'x'.join(map(str, shape))}", **columns)
