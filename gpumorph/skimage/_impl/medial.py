"""scikit-image's medial axis. The CPU computes it, wherever the image lives."""

from typing import Any

import numpy as np

from gpumorph import arrays, libraries, settings
from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.dropins.declining import Declined, or_the_original
from gpumorph.dropins.devices import where_it_lives
from gpumorph.dropins.records import Given
from gpumorph.hints import OtherImage
from gpumorph.operators.distance import distance_transform
from gpumorph.planning.skeletons.in_order import thinned_in_order
from gpumorph.skimage._impl import differences
from gpumorph.skimage._impl.conventions import as_array

_CELLS = 9  # in a pixel's neighbourhood, with the pixel itself


def _without_chance(given: Given, result: Any) -> Any:
    """With no seed, the axis differs from call to call, and only the distances can be compared."""
    if given["rng"] is not None:
        return result
    return result[1] if given["return_distance"] else result.shape


@differences.MORPHOLOGY.but(least_pixels=1, observe=_without_chance).also(differences.ODD_TRUE)
@or_the_original("skimage.morphology")
@where_it_lives()
def medial_axis(
    image: Any, mask: Any = None, return_distance: bool = False, *, rng: Any = None
) -> Any:
    """Thin a mask to the ridges of its distances, as ``skimage.morphology.medial_axis``.

    Ties are broken at random, in the same way as scikit-image's for the same `rng`.

    Examples
    --------
    >>> morphology.medial_axis(np.pad(np.ones((3, 5)), 1), rng=0)[1:-1, 1:-1].astype(int)
    array([[1, 0, 0, 0, 1],
           [0, 1, 1, 1, 0],
           [1, 0, 0, 0, 1]])
    """
    image = as_array(image)
    is_set = np.ascontiguousarray(libraries.to_host("image", image) != 0)
    inside = is_set
    if mask is not None:
        mask = libraries.to_host("mask", mask)
        if mask.dtype != bool or mask.shape != image.shape:
            raise Declined("a mask that is not of bool, or has another shape")
        inside = is_set & mask
    if image.ndim != 2 or inside.all():
        raise Declined("anything but a plane with some background")

    distances = distance_transform(inside, dtype=np.float64, backend=settings.host_backend())
    axis = _thinned_in_order(_priorities(inside, distances, rng))
    if mask is not None:
        axis |= is_set & ~mask
    if return_distance:
        return arrays.beside(axis, image), arrays.beside(distances, image)
    return arrays.beside(axis, image)


def _priorities(inside: np.ndarray, distances: np.ndarray, rng: Any) -> np.ndarray:
    """Number the mask's pixels by their distance, then by their missing neighbours, then by chance.

    So a corner comes late, and stays as the end of a branch.
    """
    padded = np.pad(inside, 1).view(np.uint8)
    in_rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    missing = _CELLS - (in_rows[:-2] + in_rows[1:-1] + in_rows[2:])

    squares = np.rint(np.square(distances[inside])).astype(np.int64)
    count = len(squares)
    if (int(squares.max(initial=0)) + 1) * _CELLS * count >= 2**63:
        raise Declined("so many pixels so far from the background")
    chances = np.random.default_rng(rng).permutation(count)

    priorities = np.zeros(inside.shape, np.int64)
    priorities[inside] = (squares * _CELLS + missing[inside]) * count + chances
    return priorities


@operator
def _thinned_in_order(priorities: OtherImage) -> Any:
    """Thin on the host."""
    return on_the_host(thinned_in_order, priorities)
