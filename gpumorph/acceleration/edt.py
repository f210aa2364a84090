"""The edt package's transforms, for `accelerate` alone. Its signed distances are made of these."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from gpumorph import settings
from gpumorph.dropins import conditions, layouts
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Given
from gpumorph.operators.distance import distance_transform
from gpumorph.operators.labels import label_distances

_EXACT_IN_FLOAT32 = 2**24  # and all whole numbers below


def _has_an_odd_anisotropy(given: Given) -> bool:
    if given["anisotropy"] is None:
        return False
    steps = np.asarray(given["anisotropy"], float)
    expected = () if given.image.ndim == 1 else (given.image.ndim,)
    return steps.shape != expected or not ((steps > 1e-9) & (steps < 1e9)).all()


_EDT = Declaration("edt", layout=layouts.as_padded).also(
    conditions.BYTE_ORDER,
    Condition(
        "an order or a voxel graph",
        lambda given: given.get("order", "K") != "K" or given["voxel_graph"] is not None,
    ),
    Condition("an anisotropy that is no positive number for each axis", _has_an_odd_anisotropy),
    Condition("a bool image that stores True as a byte other than 1", conditions.has_an_odd_true),
    Condition(
        "a read-only image, which edt may refuse", lambda given: not given.image.flags.writeable
    ),
)


def _unit(anisotropy: Any) -> float:
    """Return the greatest power of two of which each spacing is a multiple."""
    steps = np.ravel(np.float32(1 if anisotropy is None else anisotropy)).tolist()
    fractions = [Fraction(step) for step in steps]
    return float(
        min(Fraction(each.numerator & -each.numerator, each.denominator) for each in fractions)
    )


def _greatest_exact_distance(anisotropy: Any) -> float:
    """edt sums squares in float32. Below this distance nothing rounds, so its bits are ours."""
    return _unit(anisotropy) * _EXACT_IN_FLOAT32**0.5


def _may_miss_the_nearest(distances: np.ndarray, anisotropy: Any, scanned_axis: int) -> bool:
    """Tell whether edt might take a zero that is slightly further than the nearest.

    Along each axis but the one that it scans, edt finds in float32 the position at which one zero
    becomes nearer than another. If that lies within rounding of a pixel, it may choose wrongly. The
    gap to a pixel is at least unit² / (2 step² apart), for zeros that are `apart` pixels apart.
    """
    steps = np.broadcast_to(1 if anisotropy is None else anisotropy, distances.ndim).astype(float)
    room = _unit(anisotropy) ** 2 * _EXACT_IN_FLOAT32
    for axis, (step, length) in enumerate(zip(steps, distances.shape, strict=True)):
        safely_apart = room / (2 * step**2 * (length + 2))  # A black border adds two pixels.
        if axis != scanned_axis and safely_apart < length + 2:
            furthest_apart = 2 * distances.max() / step + 2
            if safely_apart < furthest_apart < np.inf:
                return True
    return False


def _as_integers(labels: np.ndarray) -> np.ndarray:
    """Programs often keep a mask or labels in an array of floats, as `numpy.ones` makes it."""
    integers = labels.astype(np.int32)
    if not np.array_equal(integers, labels):
        raise Declined("labels of floats that are very large, or are not whole numbers")
    return integers


def _transform(ranks: tuple[int, ...], squared: bool) -> Callable[..., Any]:
    reads_any_layout = len(ranks) > 1 and not squared

    def is_misread(given: Given) -> bool:
        """In another layout, `edt` takes the spacing in reverse, and its kin misread the pixels."""
        is_safe = reads_any_layout and given["anisotropy"] is None
        return not (given.image.flags.c_contiguous or is_safe)

    @_EDT.also(
        Condition("another number of axes", lambda given: given.image.ndim not in ranks),
        Condition("an image that is not in C order", is_misread),
    )
    def of_any_rank(
        data: np.ndarray,
        anisotropy: Any = None,
        black_border: bool = False,
        *,  # The versions of edt have these in different orders.
        order: str = "K",
        parallel: int = 1,
        voxel_graph: Any = None,
    ) -> np.ndarray:
        limit = _greatest_exact_distance(anisotropy) if settings.wants_original_ties() else np.inf
        if np.max(1 if anisotropy is None else anisotropy) >= limit:
            raise Declined("an anisotropy whose squares edt rounds")
        if data.dtype.kind == "f":
            data = _as_integers(data)
        measure = distance_transform if data.dtype.kind == "b" else label_distances
        labels = np.pad(data, 1) if black_border else data
        found = measure(labels, sampling=anisotropy, dtype=float if squared else np.float32)
        found = found[(slice(1, -1),) * data.ndim].copy("K") if black_border else found
        longest = np.linalg.norm(np.multiply(data.shape, 1 if anisotropy is None else anisotropy))
        if longest >= limit and limit <= found.max() < np.inf:
            raise Declined("distances so long that edt rounds their squares")
        scanned_axis = data.ndim - 1 if data.flags.c_contiguous else 0
        if limit < np.inf and _may_miss_the_nearest(found, anisotropy, scanned_axis):
            raise Declined("an axis so long or so coarse that edt may miss the nearest zero")
        return np.square(found).astype(np.float32) if squared else found

    return of_any_rank


edt = _transform((1, 2, 3), squared=False)
edtsq = _transform((1, 2, 3), squared=True)
edt2d = _transform((2,), squared=False)
edt2dsq = _transform((2,), squared=True)
edt3d = _transform((3,), squared=False)
edt3dsq = _transform((3,), squared=True)
_OWN = ["edt", "edtsq", "edt2d", "edt2dsq", "edt3d", "edt3dsq"]
