"""Seeded test images and footprints, and the comparison that all tests use."""

import numpy as np

import gpumorph as gm
from gpumorph.check.contents import spiral as spiral

DTYPES = list(
    map(np.dtype, ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
)
MODES = ["ignore", "constant", "nearest", "reflect", "mirror", "wrap"]


def image(shape, dtype="u1", seed=0, nan=0.01, density=0.5):
    """Noise over the dtype's whole range, with its extreme and special values mixed in."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < density
    if dtype.kind == "f":
        info = np.finfo(dtype)
        values = (100 * rng.standard_normal(shape)).astype(dtype)
        tiny = info.smallest_subnormal
        special = [np.inf, -np.inf, 0.0, -0.0, tiny, -tiny, 3 * tiny, info.max, info.min]
    else:
        info = np.iinfo(dtype)
        values = rng.integers(info.min, info.max, shape, dtype, endpoint=True)
        special = [info.min, info.max, 0]
    rare = rng.random(shape) < 0.02
    values[rare] = rng.choice(np.array(special, dtype), rare.sum())
    if dtype.kind == "f":
        rare = rng.random(shape) < nan
        values[rare] = rng.choice(np.array([np.nan, -np.nan], dtype), rare.sum())
    return values


def terrain(shape, dtype="u1", seed=0):
    """Slopes with a little noise: unlike noise alone, it stays varied under a large footprint."""
    rng = np.random.default_rng(seed)
    level = rng.random(shape) * 0.3
    for axis, length in enumerate(shape):
        walk = rng.standard_normal(length).cumsum() + rng.choice([-0.2, 0.2]) * np.arange(length)
        level += walk.reshape((-1,) + (1,) * (len(shape) - 1 - axis))
    level = (level - level.min()) / (np.ptp(level) or 1)
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return level > np.median(level)
    low, span = (-100, 200) if dtype.kind != "u" else (0, 200)
    return ((low + span * level) * (1 if dtype.itemsize == 1 else 150)).astype(dtype)


def footprint(shape, seed=0, density=0.5, heights=None):
    """A random mask with a random origin. `heights` is the largest size of a height."""
    rng = np.random.default_rng(seed)
    mask = rng.random(shape) < density
    mask.flat[rng.integers(mask.size)] = True
    origin = [rng.integers(size) for size in shape]
    if heights is not None:
        heights = rng.integers(-heights, heights, shape, endpoint=True)
    return gm.Footprint(mask, origin, heights)


def assert_same(actual, expected):
    """Equal in dtype, shape and value. NaN equals NaN, and 0.0 equals -0.0."""
    np.testing.assert_array_equal(actual, expected, strict=True)
    if actual.dtype == bool:
        assert actual.view(np.uint8).max(initial=0) <= 1


def labels(shape, dtype="i4", seed=0, values=3, density=0.7, grain=3):
    """Patches of a few values from all over the dtype's range, on a background, with specks."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    palette = image(values, dtype, seed, nan=0.2, density=1)
    if dtype.kind in "iu" and values > 1:
        palette[:2] = np.iinfo(dtype).max, np.iinfo(dtype).min or 1
    coarse = [-(-length // grain) for length in shape]
    patches = np.where(rng.random(coarse) < density, rng.choice(palette, coarse), dtype.type(0))
    result = patches[np.ix_(*(np.arange(length) // grain for length in shape))]
    specks = rng.random(shape) < 0.1
    result[specks] = rng.choice(np.append(palette, np.zeros(2, dtype)), specks.sum())
    return result


def checkerboard(shape):
    return np.indices(shape).sum(axis=0) % 2 == 0
