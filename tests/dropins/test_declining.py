"""A call that is declined, and whose original is missing."""

import sys

import cupy
import pytest

from gpumorph.skimage import measure


def test_the_error_says_why_the_call_needed_the_original(monkeypatch):
    for name in ("cucim", "cucim.skimage", "cucim.skimage.measure"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match="install cucim") as caught:
        measure.regionprops_table(cupy.ones((3, 3), int), properties=["area", "euler_number"])
    assert "'euler_number'" in caught.value.__notes__[0]
