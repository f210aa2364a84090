"""Each pixel is a table of its own, and those are merged."""

import numpy as np

from gpumorph.backend.shared import tables
from gpumorph.planning.measure.step import Measure


def table(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None = None
) -> tables.Table:
    """`rims` is the labels with two more pixels all round, if those are not the outside."""
    labels = labels != 0 if labels.dtype.kind == "b" else labels
    inside = (labels != 0) | step.zeros
    places = np.argwhere(inside)
    count, rank = places.shape
    found = {
        "label": labels[inside],
        "size": np.ones(count, np.int64),
        "low": places,
        "high": places,
    }
    found |= {"centre": places.astype(float), "scatter": np.zeros((count, rank, rank))}
    if "perimeter" in step.sums:
        found["perimeter"] = _rim_lengths(np.pad(labels, 2) if rims is None else rims)[inside]
    if "runs" in step.sums:
        found["runs"] = np.column_stack([found["label"].astype(np.int64), places, places[:, 1]])
    if image is not None:
        values = image[inside] != 0 if image.dtype.kind == "b" else image[inside]
        found |= {"min": values, "max": values, "sum": values.astype(tables.sum_dtype(image.dtype))}
        with np.errstate(all="ignore"):
            found |= {"level": values.astype(float), "squares": 0 * values.astype(float)}
            found["moment"] = found["level"][..., None] * places[:, None]
        found["argmin"] = found["argmax"] = places[:, None].repeat(values.shape[1], axis=1)
    return tables.merged([{name: found[name] for name in ("label", "size", *step.sums)}])


def _rim_lengths(padded: np.ndarray) -> np.ndarray:
    def beside(array: np.ndarray, down: int, across: int) -> np.ndarray:
        return array[1 + down : array.shape[0] - 1 + down, 1 + across : array.shape[1] - 1 + across]

    labels = beside(padded, 0, 0)
    sides = ((0, 1), (1, 0), (0, -1), (-1, 0))
    on_rim = np.logical_or.reduce([beside(padded, *side) != labels for side in sides])
    codes = sum(
        (10 if down and across else 2)
        * (beside(on_rim, down, across) & (beside(labels, down, across) == beside(labels, 0, 0)))
        for down, across in (*sides, (1, 1), (1, -1), (-1, 1), (-1, -1))
    )
    return tables.RIM_LENGTHS[codes] * beside(on_rim, 0, 0)
