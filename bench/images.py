"""The real images that the benchmarks use, all shipped inside Python packages."""

import functools

import numpy as np
from scipy import ndimage
from skimage import color, data, measure, util

SHAPES = {"2048x2048": (2048, 2048), "1997x2111": (1997, 2111)}
DTYPES = ["uint8", "uint16", "float32"]


def _convert(unit: np.ndarray, dtype: str) -> np.ndarray:
    if dtype == "bool":  # Half of it is foreground.
        return np.ascontiguousarray(unit > np.median(unit))
    scale = 1 if dtype.startswith("float") else np.iinfo(dtype).max
    return np.ascontiguousarray((unit * scale).astype(dtype))


@functools.cache
def _mosaic() -> np.ndarray:
    """Photographs and micrographs from scikit-image at their own scale, side by side in RGB."""
    retina, hubble = data.retina(), data.hubble_deep_field()
    small = [data.astronaut(), data.immunohistochemistry(), data.camera(), data.moon()]
    small += [data.brick(), data.grass(), data.gravel()]
    tiles = [color.gray2rgb(tile) if tile.ndim == 2 else tile for tile in small]
    tiles += [retina[y : y + 512, x : x + 512] for y in (200, 712) for x in (200, 712)]
    tiles += [hubble[y : y + 512, x : x + 512] for y in (0, 360) for x in (0, 488)]
    tiles += [data.astronaut()[::-1]]
    rows = [np.hstack(tiles[start : start + 4]) for start in range(0, 16, 4)]
    return util.img_as_float(np.vstack(rows))


@functools.cache
def photograph(shape: tuple[int, int], dtype: str, rgb: bool = False) -> np.ndarray:
    """The mosaic, cropped or mirrored to the shape."""
    whole = _mosaic() if rgb else color.rgb2gray(_mosaic())
    extra = [(0, max(size - 2048, 0)) for size in shape] + [(0, 0)] * rgb
    return _convert(np.pad(whole, extra, "symmetric")[: shape[0], : shape[1]], dtype)


def domes(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The marker and mask of an h-dome transform, with h a tenth of the dtype's range."""
    h = _convert(np.array(0.1), image.dtype.name)
    return np.maximum(image, h) - h, image


@functools.cache
def volume(dtype: str) -> np.ndarray:
    """The MNI ICBM152 T1 brain template that nilearn ships, 197 x 233 x 189."""
    from nilearn.datasets import load_mni152_template

    scan = load_mni152_template(resolution=1).get_fdata()
    return _convert(scan / scan.max(), dtype)


@functools.cache
def labels(rank: int) -> np.ndarray:
    """The smoothed mosaic or the volume, cut into a background and three levels, and labelled.

    So half of the plane is background, and many labels touch.
    """
    grey = photograph((2048, 2048), "float32") if rank == 2 else volume("float32")
    grey = ndimage.gaussian_filter(grey, 3 if rank == 2 else 1)
    levels = np.quantile(grey, (0.5, 0.7, 0.9)) if rank == 2 else (0.3, 0.6, 0.8)
    return measure.label(np.digitize(grey, levels)).astype(np.uint32)


@functools.cache
def porous(side: int) -> np.ndarray:
    """Smoothed noise, of which half is solid. It is the one image that is not real."""
    return ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((side,) * 3), 3) > 0
