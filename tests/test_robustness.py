"""Hostile surroundings, each in a process of its own."""

import os
import sys

import numpy as np
import pytest

import gpumorph as gm
from tests.support import extremes, process

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and /proc")
huge = pytest.mark.skipif(
    "GPUMORPH_TEST_HUGE" not in os.environ, reason="set GPUMORPH_TEST_HUGE=1; needs 17 GiB"
)


@linux_only
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_in_child_processes_after_threads_have_run(start):
    process.script(f"""
        import multiprocessing
        import gpumorph as gm
        image = np.arange(3000 * 2000).reshape(3000, 2000).astype("u1")
        expected = gm.erode(image)
        with multiprocessing.get_context("{start}").Pool(2) as pool:
            results = pool.map_async(gm.erode, [image] * 3).get(200)
        assert all((result == expected).all() for result in results)
    """)


@linux_only
def test_ctrl_c_leaves_the_library_usable():
    printed = process.python("-m", "tests.support.extremes", "interrupt", *extremes.LONG)
    assert len(printed.split()) == len(extremes.LONG)


@linux_only
def test_absurd_arguments_finish_or_are_refused_under_a_memory_cap():
    printed = process.python("-m", "tests.support.extremes", "absurd", *extremes.ABSURD)
    outcomes = dict(zip(extremes.ABSURD, printed.split()[::2], strict=True))
    refused = {name for name, outcome in outcomes.items() if outcome != "finished"}
    assert refused == {
        "disk",
        "iterations that never settle",
        "reflected window",
        "rolling ball",
        "scikit-image's disk",
    }


@huge
def test_more_than_two_to_the_31_elements():
    mask = np.ones((40_000, 53_700), bool)
    mask[-9, -20] = mask[0, 0] = False
    corner, near = np.s_[-60:, -60:], mask[-60:, -60:].copy()
    for footprint in (gm.box(5, 7), gm.disk(3)):
        eroded = gm.erode(mask, footprint)
        np.testing.assert_array_equal(eroded[corner], gm.erode(near, footprint))
        assert mask.size - np.count_nonzero(eroded) < 70
    del eroded
    for image in (mask, mask.view(np.uint8)):
        assert np.count_nonzero(gm.fill_holes(image)) == mask.size - 1
    for operator in (gm.erode_labels, gm.label_boundaries, lambda x: gm.expand_labels(x, 2)):
        np.testing.assert_array_equal(operator(mask.view("u1"))[corner], operator(near.view("u1")))
    distances = gm.distance_transform(mask)
    np.testing.assert_array_equal(distances[corner], gm.distance_transform(near))
    assert (distances[-1, 0], distances[0, -1]) == (39_999, np.float32(np.hypot(39_991, 19)))


@huge
def test_objects_of_more_than_two_to_the_31_elements():
    mask = np.ones((40_000, 53_700), bool)
    mask[-9:, -20] = mask[-9, -20:] = mask[-4, -30] = False  # a corner apart, and a hole
    labels, count = gm.label(mask, dtype="u1", return_count=True)
    assert (count, labels[-10, -1], labels[-1, -1], labels[-4, -30]) == (2, 1, 2, 0)
    cut = np.count_nonzero(mask) - 8 * 19
    assert np.count_nonzero(gm.remove_small_objects(labels, 2**31)) == cut
    assert np.count_nonzero(gm.keep_largest(mask)) == cut
    assert np.count_nonzero(gm.remove_small_holes(mask, 2)) == cut + 8 * 19 + 1
    assert gm.fill_label_holes(labels)[-4, -30] == 1
    assert not gm.clear_border_labels(labels).any()
    del mask, labels
    # As a volume, since so long a diagonal as the plane's would need 8 more bytes for each pixel.
    labels, corner = np.ones((1291,) * 3, "u1"), np.s_[-5:, -5:, -40:]
    labels[-3:, -2:, -20:], labels[-2, -4, -30] = 2, 0
    np.testing.assert_array_equal(
        gm.label_distances(labels)[corner], gm.label_distances(labels[-99:, -99:, -99:])[corner]
    )
