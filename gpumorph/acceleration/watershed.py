"""scikit-image's watershed with its own ties."""

import functools
import math
from typing import Any

import numpy as np

from gpumorph.backend import modules
from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.window import Window


def serves(given: dict[str, Any]) -> bool:
    image, markers = given["image"], given.get("markers")
    are_whole = type(markers) is np.ndarray and markers.dtype.kind in "iu"
    return are_whole and math.prod(length + 2 for length in image.shape) < 2**31


def watershed(
    image: np.ndarray,
    markers: np.ndarray,
    connectivity: Any = 1,
    offset: None = None,
    mask: Any = None,
    *_: Any,
    **__: Any,
) -> np.ndarray:
    """The other arguments have their defaults, and the connectivity is symmetric."""
    if markers.shape != image.shape or (mask is not None and mask.shape != image.shape):
        raise ValueError("the shapes differ")
    if np.ndim(connectivity):
        if np.ndim(connectivity) != image.ndim:
            raise ValueError("the connectivity has another rank")
        cells = Footprint(np.asarray(connectivity) != 0)
    else:
        cells = neighbours(image.ndim, min(max(connectivity or 1, 1), image.ndim))
    inside = None if mask is None else mask.astype(bool, copy=False)
    return modules.find("watershed.in_order", "cpu").flooded(image, markers, inside, _window(cells))


@functools.lru_cache(maxsize=16)
def _window(cells: Footprint) -> Window:
    return Window.of(cells, tuple(range(cells.ndim)), cells.ndim, mirror=False)
