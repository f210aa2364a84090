"""gpumorph.ndimage against the native call that it translates to."""

import numpy as np
import pytest

import gpumorph as gm
from bench import images
from gpumorph import ndimage

DISK = np.asarray(gm.disk(10))
CASES = {
    "grey_erosion": (
        lambda x: ndimage.grey_erosion(x, 15),
        lambda x: gm.erode(x, gm.box(15, 15), mode="reflect"),
    ),
    "white_tophat": (
        lambda x: ndimage.white_tophat(x, footprint=DISK),
        lambda x: gm.white_tophat(x, DISK, mode="reflect"),
    ),
    "binary_opening": (
        lambda x: ndimage.binary_opening(x, DISK),
        lambda x: gm.opening(x, DISK, mode="constant"),
    ),
    "binary_fill_holes": (ndimage.binary_fill_holes, gm.fill_holes),
    "distance_transform_edt": (
        ndimage.distance_transform_edt,
        lambda x: gm.distance_transform(x, dtype=np.float64),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_drop_in(race, name):
    image = images.photograph((4096, 4096), "bool" if name[:2] in ("bi", "di") else "uint8")
    translated, native = CASES[name]
    calls = {"ndimage": lambda: translated(image), "the native call": lambda: native(image)}
    race("The drop-in", f"{name}, 4096x4096", calls, round(1 / 1.2, 2))
