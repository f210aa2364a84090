"""Footprints that a release has pickled open in every later one.

version_1.pickle was written by commit 1cba66f, and is never written again. It holds a list with
`samples()` pickled under each protocol. They name a module and a private constructor.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import gpumorph as gm
from tests.support.samples import assert_same, image


def samples():
    mask = [[1, 0, 1], [0, 1, 1]]
    return [
        gm.box(3, 4),
        gm.box(10**9, 1),
        gm.disk(4),
        gm.octagon(5, 3),
        gm.disk(2) + gm.periodic_line(3, (1, -2)),
        gm.Footprint(mask, origin=(0, 2)),
        gm.Footprint(mask, heights=[[3, 0, -2], [0, 7, 1]]),
        gm.Footprint(mask, heights=[[0.5, 0, -2], [0, 7, 1]]),
    ]


@pytest.mark.parametrize("protocol", range(6))
def test_version_1_opens_whole(protocol):
    stored = pickle.loads(Path(__file__).with_name("version_1.pickle").read_bytes())[protocol]
    grey = image((9, 11), "f4")
    for old, new in zip(pickle.loads(stored), samples(), strict=True):
        assert (old, hash(old), repr(old)) == (new, hash(new), repr(new))
        assert (old.shape, old.origin, old.terms) == (new.shape, new.origin, new.terms)
        np.testing.assert_array_equal(old.heights, new.heights, strict=True)
        assert_same(gm.erode(grey, old), gm.erode(grey, new))
