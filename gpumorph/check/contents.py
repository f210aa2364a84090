"""The images that `check` computes on. None needs a network or a checkout."""

import functools
import importlib
from collections.abc import Callable

import numpy as np

Shape = tuple[int, ...]

# This word stands in the place of a dtype, for a background and three labels that touch.
LABELS = "labels"
_LABEL_THRESHOLDS = (0.45, 0.6, 0.8)  # the brightness at which each label begins

# The contents on which the stress stage looks for races.
HOSTILE = ("noise", "constant", "spiral", "checkerboard")

# scikit-image's wheel has these pictures, each of 512x512.
_PICTURES = (("camera", "immunohistochemistry"), ("gravel", "moon"))
_PICTURE_LEVELS = 256

_HILL_LENGTHS = (3, 7, 16)  # in pixels


def image(content: str, shape: Shape, dtype: str) -> np.ndarray:
    """Return an image whose `content` is one of `HOSTILE`, "hills", or in a plane "photograph"."""
    brightness = _brightness(content, shape)
    if dtype == "bool":
        return brightness >= brightness.mean(dtype=float)
    if dtype == LABELS:
        return np.digitize(brightness, _LABEL_THRESHOLDS).astype(np.uint16)
    if np.dtype(dtype).kind == "f":
        return brightness.astype(dtype) - 0.5  # Floats of both signs are to be tried.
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
    pitch = 2  # from one ring to the next: the path and a wall
    for first in range(0, (side + 1) // 2, pitch):
        last = side - 1 - first
        # The top of a ring starts at the left side of the ring before, which joins the two.
        path[first, max(first - pitch, 0) : last + 1] = True
        path[first : last + 1, last] = True
        if last - first >= pitch:
            path[last, first : last + 1] = True
            # The left side ends below the top, in the row where the next ring begins.
            path[first + pitch : last + 1, first] = True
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
    coordinates = np.indices(shape, np.int32, sparse=True)
    return sum(coordinates, start=np.zeros((), np.int32)) % 2


def _hills(shape: Shape) -> np.ndarray:
    """Return hills of three sizes, with a little noise."""
    rng = np.random.default_rng(1)
    heights = _noise(shape) / 2
    for length in _HILL_LENGTHS:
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
    height, width = shape
    mirrored_height, mirrored_width = mirrored.shape
    top = (mirrored_height - height) // 2
    left = (mirrored_width - width) // 2
    levels = mirrored[top : top + height, left : left + width]
    # Noise within each level gives wider dtypes more values than bytes have.
    return (levels + _noise(shape)) / _PICTURE_LEVELS


@functools.cache
def _mosaic() -> np.ndarray:
    samples = importlib.import_module("skimage.data")

    def grey(name: str) -> np.ndarray:
        """Return a grey picture as it is, and the first channel of a coloured one."""
        picture = getattr(samples, name)()
        return np.atleast_3d(picture)[..., 0]

    return np.block([[grey(name) for name in row] for row in _PICTURES])


_MAKERS: dict[str, Callable[[Shape], np.ndarray]] = {
    "noise": _noise,
    "constant": np.ones,
    "spiral": _spirals,
    "checkerboard": _checkerboard,
    "hills": _hills,
    "photograph": _photograph,
}
