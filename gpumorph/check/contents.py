"""The images that `check` computes on. None needs a network or a checkout."""

import functools
import importlib
from collections.abc import Callable

import numpy as np

Shape = tuple[int, ...]

LABELS = "labels"  # stands in the place of a dtype, for a background and three labels that touch
HOSTILE = ("noise", "constant", "spiral", "checkerboard")

# scikit-image's wheel has these pictures, each of 512x512.
_PICTURES = (("camera", "immunohistochemistry"), ("gravel", "moon"))


def image(content: str, shape: Shape, dtype: str) -> np.ndarray:
    """Return one of `HOSTILE`, "hills", or in a plane "photograph"."""
    brightness = _brightness(content, shape)
    if dtype == "bool":
        return brightness >= brightness.mean(dtype=float)
    if dtype == LABELS:
        return np.digitize(brightness, (0.45, 0.6, 0.8)).astype(np.uint16)
    if np.dtype(dtype).kind == "f":
        return brightness.astype(dtype) - 0.5
    return (brightness * np.iinfo(dtype).max).astype(dtype)


def has_photographs() -> bool:
    try:
        _mosaic()
    except (ImportError, OSError):
        return False
    return True


def spiral(side: int) -> np.ndarray:
    """Return a path one pixel wide from the first corner to the middle, between walls as wide."""
    path = np.zeros((side, side), bool)
    for ring in range(0, (side + 1) // 2, 2):
        last = side - 1 - ring
        path[ring, max(ring - 2, 0) : last + 1] = True
        path[ring : last + 1, last] = True
        if last - ring >= 2:
            path[last, ring : last + 1] = True
            path[ring + 2 : last + 1, ring] = True
    return path


@functools.lru_cache(maxsize=4)
def _brightness(content: str, shape: Shape) -> np.ndarray:
    """Return values from 0 to 1."""
    return np.ascontiguousarray(_MAKERS[content](shape), np.float32)


def _noise(shape: Shape) -> np.ndarray:
    return np.random.default_rng(0).random(shape, np.float32)


def _spirals(shape: Shape) -> np.ndarray:
    """Return the same spiral in every plane."""
    height, width = shape[-2:]
    return np.broadcast_to(spiral(max(height, width))[:height, :width], shape)


def _checkerboard(shape: Shape) -> np.ndarray:
    return sum(np.indices(shape, np.int32, sparse=True), np.zeros((), np.int32)) % 2


def _hills(shape: Shape) -> np.ndarray:
    """Return hills of three sizes, with a little noise."""
    rng = np.random.default_rng(1)
    heights = _noise(shape) / 2
    for length in (3, 7, 16):
        phases = np.zeros(shape, np.float32)
        for positions in np.indices(shape, np.float32, sparse=True):
            phases += np.cos(positions * rng.uniform(0.5, 1.5) / length)
        heights += np.sin(2 * phases)
    return (heights - heights.min()) / np.ptp(heights)


def _photograph(shape: Shape) -> np.ndarray:
    """Return the middle of the mosaic, where its pictures meet, or the mosaic mirrored."""
    mosaic = _mosaic()
    lacking = [(0, max(wanted - own, 0)) for wanted, own in zip(shape, mosaic.shape, strict=True)]
    mirrored = np.pad(mosaic, lacking, "symmetric")
    top, left = ((own - wanted) // 2 for wanted, own in zip(shape, mirrored.shape, strict=True))
    levels = mirrored[top : top + shape[0], left : left + shape[1]]
    # Noise within each of the 256 levels gives wider dtypes more values than bytes have.
    return (levels + _noise(shape)) / 256


@functools.cache
def _mosaic() -> np.ndarray:
    samples = importlib.import_module("skimage.data")

    def grey(name: str) -> np.ndarray:
        return np.atleast_3d(getattr(samples, name)())[..., 0]

    return np.block([[grey(name) for name in row] for row in _PICTURES])


_MAKERS: dict[str, Callable[[Shape], np.ndarray]] = {
    "noise": _noise,
    "constant": np.ones,
    "spiral": _spirals,
    "checkerboard": _checkerboard,
    "hills": _hills,
    "photograph": _photograph,
}
