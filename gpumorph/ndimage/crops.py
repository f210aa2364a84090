"""Measuring a small image with few labels, on which making the usual table would not pay."""

import numpy as np

from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.hints import OtherImage
from gpumorph.planning import small
from gpumorph.planning.measure import crops
from gpumorph.planning.recipe import Value, add

Box = tuple[slice, ...]


def _can_tally(labels: np.ndarray) -> bool:
    is_small = 0 < labels.size <= small.MAX_PIXELS_TALLIED and 0 < labels.ndim <= crops.MAX_RANK
    return is_small and labels.dtype.kind in "iu" and labels.dtype.isnative


def boxes(labels: np.ndarray) -> list[Box | None] | None:
    """Return what ``find_objects`` does, or None unless the labels are small and few."""
    rows = _boxes(labels).tolist() if _can_tally(labels) else None
    if not rows:
        return None
    lacking = crops.MAX_RANK - labels.ndim
    return [
        (slice(front, back), slice(top, bottom), slice(left, right))[lacking:] if back else None
        for front, back, top, bottom, left, right in rows[1:]
    ]


def columns(
    names: tuple[str, ...], labels: np.ndarray, image: np.ndarray, index: np.ndarray
) -> list[np.ndarray] | None:
    """Return some columns for each entry of the index, or None if a tally cannot hold them."""
    fits_a_double = image.itemsize < 8 or image.dtype.kind == "f"
    if not (_can_tally(labels) and fits_a_double and image.dtype.isnative and index.ndim == 1):
        return None
    wanted = index.tolist()
    if not wanted or min(wanted) < 0 or max(wanted) >= crops.ROWS:
        return None
    table = _tally(labels, image, "squares" in names)
    if not len(table):
        return None
    chosen = table.take(index, axis=0).T

    def column(name: str) -> np.ndarray:
        found = chosen[crops.COLUMNS.index(name)]
        if name in ("argmin", "argmax"):
            return np.transpose(np.unravel_index(found.astype(int), labels.shape))
        return found.astype(image.dtype) if name in ("min", "max") else found

    return [column(name) for name in names]


@operator
def _boxes(labels: OtherImage) -> np.ndarray:
    def recipe(labels: Value, _: tuple[()]) -> Value:
        return add(crops.Boxes, labels, dtype=np.dtype(np.int32))

    return on_the_host(recipe, labels)


@operator
def _tally(labels: OtherImage, image: OtherImage, has_squares: bool) -> np.ndarray:
    def recipe(labels: Value, image: Value, _: tuple[()]) -> Value:
        return add(crops.Tally, labels, image, dtype=np.dtype(float), has_squares=has_squares)

    return on_the_host(recipe, labels, image)
