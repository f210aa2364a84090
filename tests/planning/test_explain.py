import numpy as np
import pytest

import gpumorph as gm

IMAGE = np.zeros((400, 500), "u1")


def test_a_box_is_recognised_however_it_is_given():
    for footprint in (np.ones((51, 51)), np.pad(np.ones((51, 51)), 2), [(np.ones((3, 3)), 25)]):
        assert str(gm.explain(gm.erode, IMAGE, footprint)) == str(
            gm.explain(gm.erode, IMAGE, gm.box(51, 51))
        )


def test_prints_each_pass_and_why():
    lines = str(gm.explain(gm.white_tophat, IMAGE, gm.box(15, 31))).splitlines()
    assert lines[0] == "backend cpu: the image is in host memory"
    assert lines[1].startswith("(1) erode the image by a 15x31 window with van_herk: ")
    assert lines[2].startswith("(2) dilate (1) by a 15x31 window")
    assert lines[3] == "(3) difference of the image and (2)"


def test_checks_the_arguments_and_runs_nothing():
    out = np.ones_like(IMAGE)
    plan = gm.explain(gm.erode, IMAGE, out=out, method="direct", backend="reference")
    assert (plan.backend, plan.method) == ("reference", "direct")
    assert out.all()
    with pytest.raises(ValueError, match="mode"):
        gm.explain(gm.erode, IMAGE, mode="edge")
    with pytest.raises(TypeError, match="gpumorph operator"):
        gm.explain(np.sum, IMAGE)
