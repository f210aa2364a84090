"""Bad input is refused, in words that help, before anything is changed."""

import numpy as np
import pytest

import gpumorph as gm

IMAGE = np.arange(20, dtype="u1").reshape(4, 5)
RAISED = gm.Footprint([[1, 1]], heights=[[0.5, 1e6]])

REFUSED = [
    ({"image": IMAGE.astype(complex)}, TypeError, "image has dtype complex128; accepted"),
    ({"image": IMAGE.astype(object)}, TypeError, "image has dtype object"),
    ({"image": IMAGE.astype(str)}, TypeError, "image has dtype <U"),
    ({"image": IMAGE.astype("m8[s]")}, TypeError, "image has dtype timedelta"),
    ({"image": np.ma.masked_less(IMAGE, 3)}, TypeError, "masked.*nan_policy"),
    ({"image": None}, TypeError, "image is None"),
    ({"image": [[1, 2], [3]]}, ValueError, "image must be a rectangular"),
    ({"image": np.uint8(3)}, ValueError, "1 to 8 axes, got 0"),
    ({"image": np.zeros((1,) * 9)}, ValueError, "1 to 8 axes, got 9"),
    ({"footprint": 3}, TypeError, r"the number 3; use box\(.*disk\("),
    ({"footprint": np.float32(3)}, TypeError, "box.*disk"),
    ({"footprint": "disk"}, TypeError, "footprint has dtype"),
    ({"footprint": np.zeros((3, 3))}, ValueError, "footprint is empty"),
    ({"footprint": np.ones((0, 3))}, ValueError, "footprint is empty"),
    ({"footprint": np.broadcast_to(1, (2**15, 2**15))}, ValueError, r"2\*\*28"),
    ({"footprint": gm.box(3)}, ValueError, r"axes=\(0,\) for a colour.*axes=\(-1,\) for a stack"),
    ({"footprint": gm.box(3, 3, 3)}, ValueError, "footprint has 3 axes"),
    ({"footprint": gm.box(3, 3), "axes": 0}, ValueError, r"2 axes but axes=\(0,\) names 1"),
    ({"footprint": [(np.ones((3, 3)), 1.5)]}, TypeError, "repeat count"),
    ({"footprint": [(np.eye(3), 10**9)]}, ValueError, r"2\*\*28"),
    ({"footprint": [(np.ones((3, 3)), 1), (np.ones(3), 1)]}, ValueError, "one rank"),
    ({"footprint": RAISED}, ValueError, "whole numbers for a uint8 image, got 0.5"),
    ({"footprint": RAISED, "image": IMAGE > 3}, TypeError, "heights.*got bool"),
    ({"footprint": RAISED, "image": IMAGE.astype("f2")}, ValueError, "finite as float16"),
    ({"axes": (0, -2)}, ValueError, "must not repeat"),
    ({"axes": (0, 2)}, ValueError, r"from -2 to 1, got \(0, 2\)"),
    ({"axes": ()}, ValueError, "one or more axes"),
    ({"axes": (0.0, 1)}, TypeError, "axes must be an integer"),
    ({"iterations": 2.5}, TypeError, "iterations must be an integer of at least 0, got 2.5"),
    ({"iterations": True}, TypeError, "iterations"),
    ({"iterations": -1}, ValueError, "at least 0, got -1"),
    ({"iterations": 2**16 + 1, "footprint": [[1, 0, 1]]}, ValueError, r"at most 2\*\*16"),
    ({"mode": "edge"}, ValueError, "mode must be one of 'ignore'.*got 'edge'"),
    ({"mode": ["wrap"]}, ValueError, "mode must be one of"),
    ({"mode": "constant", "cval": 256}, ValueError, "from 0 to 255 for a uint8 image, got 256"),
    ({"mode": "constant", "cval": -1}, ValueError, "cval"),
    ({"mode": "constant", "cval": 0.5}, ValueError, "cval"),
    ({"mode": "constant", "cval": np.nan}, ValueError, "cval"),
    ({"mode": "constant", "cval": "0"}, TypeError, "cval must be a real number"),
    ({"mode": "constant", "cval": 2, "image": IMAGE > 3}, ValueError, "from 0 to 1"),
    ({"nan_policy": "raise"}, ValueError, "'propagate', 'omit'"),
    ({"method": "van_herk"}, ValueError, "'van_herk' does not apply.*'direct'"),
    ({"method": "van_herk", "iterations": 0}, ValueError, "does not apply"),
    ({"method": "quick"}, ValueError, "'quick' does not apply.*'direct'"),
    ({"method": None}, TypeError, "method"),
    ({"backend": "gpu"}, ValueError, "'auto', 'cuda', 'cpu', 'reference'; got 'gpu'"),
    ({"out": np.zeros((5, 4), "u1")}, ValueError, r"out must have the shape.*\(4, 5\)"),
    ({"out": np.zeros((4, 5), "i1")}, TypeError, "out must have the dtype.*uint8"),
    ({"out": IMAGE.tolist()}, TypeError, "out must be an array.*got list"),
    ({"out": np.broadcast_to(IMAGE[0], (4, 5))}, ValueError, "writable"),
    ({"out": np.ndarray((4, 5), "u1", bytearray(5), 0, (0, 1))}, ValueError, "memory of its own"),
]


@pytest.mark.parametrize(("arguments", "error", "message"), REFUSED)
@pytest.mark.parametrize("operator", [gm.erode, gm.gradient])
def test_refused(operator, arguments, error, message):
    out = np.full(IMAGE.shape, 7, "u1")
    with pytest.raises(error, match=message):
        operator(**{"image": IMAGE, "out": None if "image" in arguments else out, **arguments})
    assert (out == 7).all()


def test_a_colour_image_needs_axes():
    with pytest.raises(ValueError, match=r"axes=\(0, 1\).*axes=\(-2, -1\)"):
        gm.erode(np.zeros((8, 8, 3)), gm.disk(1))


def test_unknown_gradient():
    with pytest.raises(ValueError, match="kind must be one of 'full', 'inner', 'outer'"):
        gm.gradient(IMAGE, kind="both")


def test_cval_counts_only_under_constant():
    assert gm.erode(IMAGE, cval=-1)[0, 0] == 0
