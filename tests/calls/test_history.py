"""No result or error depends on the calls that came before."""

import functools
import random
import warnings

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.calls import cache
from gpumorph.skimage import measure, morphology, segmentation

OCTAGON = gm.octagon(3, 2)
# Each list has values that are equal, or look alike, and yet mean something else.
FOOTPRINTS = [None, gm.box(3, 3), np.ones((3, 3)), np.ones((3, 3), bool), np.eye(3), (3, 3), [[0]]]
FOOTPRINTS += [OCTAGON, gm.Footprint(np.asarray(OCTAGON)), gm.Footprint(np.ones((3, 3)), (0, 1))]
NUMBERS = [0, 0.0, -0.0, False, 1, 1.0, True, np.int8(1), 2, 2.5, 300, -1, np.nan, "1"]
DTYPES = [None, bool, np.uint8, "int8", np.dtype("i4"), np.float16, float]
MODES = ["constant", "reflect", "ignore", "none"]
OUT = [None, lambda image: np.zeros_like(image), lambda image: np.zeros(image.shape, np.uint8)]
OPTIONS = {
    gm.erode: {"footprint": FOOTPRINTS, "mode": MODES, "cval": NUMBERS, "out": OUT},
    gm.dilate: {"footprint": FOOTPRINTS, "method": ["auto", "van_herk", "bitpacked", "distance"]},
    gm.opening: {"iterations": NUMBERS, "axes": [None, 0, (0, 1), (0, 1.0), [1, 0], 2]},
    gm.label: {"dtype": DTYPES, "connectivity": NUMBERS, "return_count": [False, True]},
    gm.distance_transform: {"dtype": DTYPES, "sampling": [None, 1, 2000, (1, 2), True]},
    gm.remove_small_objects: {"min_size": NUMBERS},
    gm.h_maxima: {"h": NUMBERS},
    ndimage.label: {"structure": FOOTPRINTS[:7], "output": DTYPES + OUT},
    ndimage.grey_erosion: {"size": NUMBERS, "footprint": FOOTPRINTS[:7], "output": DTYPES + OUT},
    ndimage.binary_dilation: {"structure": FOOTPRINTS[:7], "iterations": NUMBERS, "output": OUT},
    ndimage.distance_transform_edt: {"sampling": [None, 2, (1, 2)], "distances": OUT},
    morphology.white_tophat: {"footprint": FOOTPRINTS[:7], "mode": MODES, "cval": NUMBERS},
    measure.label: {"background": NUMBERS[:10], "return_num": [False, True]},
    segmentation.expand_labels: {"distance": NUMBERS},
}


def checkerboard(shape, dtype=np.uint8):
    return (np.indices(shape).sum(axis=0) % 2).astype(dtype)


def drawn(function, rng):
    image = checkerboard(
        rng.choice([(9, 9), (9, 9), (40, 40), (3, 70), (0, 4), (300, 300)]),
        rng.choice(["u1", "u1", "?", "f4", ">u2"]),
    )
    image = rng.choice([image, image, image.T, image[::-1]])
    options = {k: rng.choice(v) for k, v in OPTIONS[function].items() if rng.random() < 0.7}
    return functools.partial(outcome, function, image, options)


def outcome(function, image, options):
    given = {k: v(image) if any(v is o for o in OUT[1:]) else v for k, v in options.items()}
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            found = function(image, **given)
        except Exception as error:
            found = f"{type(error).__name__}: {error}"
    parts = [*(found if isinstance(found, tuple) else [found]), *given.values()]
    return [str(w.message) for w in warned] + [
        (x.dtype, x.shape, x.tobytes()) if isinstance(x, np.ndarray) else repr(x) for x in parts
    ]


@pytest.mark.parametrize("seed", range(6))
def test_each_call_of_a_sequence_does_what_it_would_do_first(seed):
    rng = random.Random(seed)
    functions = rng.sample(list(OPTIONS), len(OPTIONS))[:7]
    calls = [drawn(rng.choice(functions), rng) for _ in range(250)]
    for call, found in zip(calls, [call() for call in calls], strict=True):
        cache.clear()
        assert found == call(), call.args[::2]


def test_too_many_labels_after_a_small_image():
    assert ndimage.label(checkerboard((9, 9)), output=np.uint8)[1] == 40
    with pytest.raises(RuntimeError, match="insufficient bit-depth"):
        ndimage.label(checkerboard((40, 40)), output=np.uint8)


def test_too_long_a_distance_after_a_small_image():
    assert gm.distance_transform(checkerboard((9, 9)), sampling=2000, dtype="f2").max() == 2000
    with pytest.raises(ValueError, match="cannot hold"):
        gm.distance_transform(checkerboard((40, 40)), sampling=2000, dtype="f2")


@pytest.mark.parametrize("side", [40, 400])
def test_a_mask_is_not_taken_for_the_sum_of_lines_that_equals_it(side):
    lines = gm.Footprint([[1, 0, 0, 1, 0, 0, 1]]) + gm.Footprint([[1, 0, 1, 0, 1]])
    gm.erode(checkerboard((side, side)), lines, method="van_herk")
    with pytest.raises(ValueError, match="'van_herk' does not apply"):
        gm.erode(checkerboard((side, side)), gm.Footprint(np.asarray(lines)), method="van_herk")


def test_the_environment_is_read_at_each_call(monkeypatch):
    image = checkerboard((9, 9))
    gm.erode(image)
    monkeypatch.setenv("GPUMORPH_BACKEND", "gpu")
    with pytest.raises(ValueError, match="GPUMORPH_BACKEND must be one of"):
        gm.erode(image)
