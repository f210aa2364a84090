"""The drop-ins' median and rolling ball against scikit-image. SciPy's have a differential test."""

import cupy
import numpy as np
import pytest
import scipy.ndimage
import skimage.filters
import skimage.restoration
from skimage import data

from gpumorph import ndimage
from gpumorph.skimage import filters, restoration
from tests.support.samples import assert_same

COINS = data.coins()[20:70, 20:90]


@pytest.mark.parametrize("footprint", [None, np.eye(4), np.ones((9, 9), bool)])
def test_median(footprint):
    for options in ({}, {"mode": "constant", "cval": 99}, {"behavior": "rank"}):
        found, expected = (
            m.median(COINS, footprint, **options) for m in (filters, skimage.filters)
        )
        assert_same(found, expected)


@pytest.mark.parametrize("dtype", ["?", "u1", "u2", "i2", "u8", "f2", "f4", "f8"])
def test_rolling_ball(dtype):
    image = (COINS > 99 if dtype == "?" else COINS - (dtype[0] in "if") * 99.25).astype(dtype)
    kernels = skimage.restoration.ellipsoid_kernel((7, 20), 40), np.arange(8.0).reshape(2, 4) / 3
    for given, options in (
        *((image, {"radius": radius}) for radius in (0, 2.5, 11, 60)),
        *((image, {"kernel": kernel, "workers": 1}) for kernel in kernels),
        (image[0], {}),
        (np.dstack([image, image[::-1], image])[:20], {"radius": 6}),
    ):
        expected = skimage.restoration.rolling_ball(given, **options)
        assert_same(restoration.rolling_ball(given, **options), expected)
    assert_same(restoration.rolling_ball(cupy.asarray(given), **options).get(), expected)


@pytest.mark.parametrize("nansafe", [False, True])
def test_rolling_ball_over_nan(nansafe):
    image = np.where(COINS == 70, np.nan, COINS)
    image[5:20, 5:20] = np.nan
    found, expected = (
        m.rolling_ball(image, radius=4, nansafe=nansafe) for m in (restoration, skimage.restoration)
    )
    assert_same(found, expected)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("median_filter", []),
        ("median_filter", [None, [0, 0]]),
        ("median_filter", [(3, 3)]),
        ("median_filter", [3, None, None, ["wrap"]]),
        ("rank_filter", [3, 3]),
        ("percentile_filter", [101, 3]),
    ],
)
def test_refused_as_by_scipy(name, arguments):
    for module in (scipy.ndimage, ndimage):
        with pytest.raises(RuntimeError):
            getattr(module, name)(np.ones(5), *arguments)
