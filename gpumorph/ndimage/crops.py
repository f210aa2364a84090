"""Measuring a small image with few labels, on which making the usual table would not pay."""

import numpy as np

from gpumorph import loading, sampled_runs
from gpumorph.calls.function import operator
from gpumorph.calls.job import on_the_host
from gpumorph.hints import OtherImage
from gpumorph.planning import small
from gpumorph.planning.measure import crops
from gpumorph.planning.recipe import Value, add

Box = tuple[slice, ...]

_LEAST_RUN = 8  # Measuring a run costs as much as measuring so many single pixels.


def _can_tally(labels: np.ndarray) -> bool:
    is_small = 0 < labels.size <= small.MAX_PIXELS_TALLIED and 0 < labels.ndim <= crops.MAX_RANK
    return is_small and labels.dtype.kind in "iu" and labels.dtype.isnative


def has_short_runs(labels: np.ndarray, least_pixels: int = small.MAX_PIXELS_TALLIED) -> bool:
    """Tell whether a loop over the pixels beats one over the runs. Small labels are not sampled."""
    is_large = labels.size > least_pixels
    return is_large and _LEAST_RUN * sampled_runs.per_pixel(labels, zeros=False) > 1


def has_many_labels(labels: np.ndarray, pixels_per_label: int) -> bool:
    """Tell whether the greatest label is too great for a crop, or for an image of this size."""
    if labels.size <= small.MAX_PIXELS_TALLIED:
        return bool(labels.max() >= crops.ROWS)
    return bool(sampled_runs.values(labels).max() > labels.size // pixels_per_label)


def as_slices(ends: np.ndarray) -> list[Box]:
    """Return the boxes of a table's column "box"."""
    starts, stops = ends.transpose(1, 2, 0).tolist()
    sides = [map(slice, *of_an_axis) for of_an_axis in zip(starts, stops, strict=True)]
    with loading.not_collecting():  # Slices form no cycles, so a collection would find nothing.
        return list(zip(*sides, strict=True))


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
    if not 0 < len(index) <= crops.ROWS or has_short_runs(labels, small.MAX_CROP_PIXELS):
        return None
    wanted = index.tolist()
    if min(wanted) < 0 or max(wanted) >= crops.ROWS:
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
