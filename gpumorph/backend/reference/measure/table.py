"""Measuring by definition: each pixel gets a row of its own, and each label's rows are merged."""

import math
from collections.abc import Sequence

import numpy as np

from gpumorph.backend.shared import crofton, tables
from gpumorph.planning.measure.step import OF_NEIGHBOURS, RIM_MARGIN, Measure

_SIDES = ((0, 1), (1, 0), (0, -1), (-1, 0))
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
# What a neighbour on the rim adds to a pixel's index in `tables.RIM_LENGTHS`.
_CODES = dict.fromkeys(_SIDES, 2) | dict.fromkeys(_CORNERS, 10)


def table(
    step: Measure, labels: np.ndarray, image: np.ndarray | None, rims: np.ndarray | None = None
) -> tables.Table:
    """Return the step's sums for each label. The image has its channels last.

    For a part of a larger image, `rims` is the labels with `RIM_MARGIN` more pixels round each
    frame.
    """
    if labels.dtype.kind == "b":  # Any byte but 0 is true.
        labels = labels != 0
    inside = (labels != 0) | step.zeros
    places = np.argwhere(inside)[:, step.batch_rank :]
    count, rank = places.shape
    frames = np.flatnonzero(inside) // math.prod(step.frame_of(labels.shape))

    found = {
        "frame": frames,
        "label": labels[inside],
        "size": np.ones(count, np.int64),
        "low": places,
        "high": places,
        "centre": places.astype(float),
        "scatter": np.zeros((count, rank, rank)),
    }
    if step.sums & OF_NEIGHBOURS:
        margins = [(0, 0)] * step.batch_rank + [(RIM_MARGIN, RIM_MARGIN)] * rank
        padded = np.pad(labels, margins) if rims is None else rims
        if padded.dtype.kind == "b":
            padded = padded != 0
        if "perimeter" in step.sums:
            found["perimeter"] = _rim_lengths(padded)[inside]
        if "exits" in step.sums:
            found["exits"] = _exits(padded, np.argwhere(inside), rank)
    if "runs" in step.sums:  # Each pixel is a run that ends in the column where it starts.
        owners = found["label"].astype(np.int64)
        found["runs"] = np.column_stack([frames, owners, places, places[:, 1]])
    if image is not None:
        found |= _value_columns(image[inside], places)
    return tables.merged([{name: found[name] for name in ("label", "size", *step.sums)}])


def _value_columns(values: np.ndarray, places: np.ndarray) -> tables.Table:
    """Return the columns that depend on the image, with a row for each pixel."""
    if values.dtype.kind == "b":
        values = values != 0
    positions = places[:, None].repeat(values.shape[1], axis=1)  # for each channel
    sums = values.astype(tables.sum_dtype(values.dtype))
    with np.errstate(all="ignore"):
        levels = values.astype(float)
        return {
            "min": values,
            "max": values,
            "argmin": positions,
            "argmax": positions,
            "sum": sums,
            "level": levels,
            "squares": 0 * levels,  # NaN for a value that is not finite
            "moment": levels[..., None] * places[:, None],
        }


def _exits(padded: np.ndarray, places: np.ndarray, rank: int) -> np.ndarray:
    """Return, for each place and direction, 1 if the next pixel has another label, and else 0.

    The last `rank` axes have a margin, and the places include the axes of a batch before those.
    """

    def labels_at(offset: Sequence[int] | int) -> np.ndarray:
        moved = places.copy()
        moved[:, -rank:] += np.add(offset, RIM_MARGIN)
        return padded[tuple(moved.T)]

    own = labels_at(0)
    differences = [labels_at(direction) != own for direction in crofton.directions(rank)]
    return np.stack(differences, axis=1).astype(np.int64)


def _rim_lengths(padded: np.ndarray) -> np.ndarray:
    """Return what each pixel adds to its label's perimeter, for labels with `RIM_MARGIN`."""
    labels = _shifted(padded, 0, 0)
    on_rim = np.logical_or.reduce([_shifted(padded, *side) != labels for side in _SIDES])

    own = _shifted(labels, 0, 0)
    codes = np.zeros(own.shape, np.int64)
    for (dy, dx), code in _CODES.items():
        is_on_own_rim = _shifted(on_rim, dy, dx) & (_shifted(labels, dy, dx) == own)
        codes[is_on_own_rim] += code
    return tables.RIM_LENGTHS[codes] * _shifted(on_rim, 0, 0)


def _shifted(plane: np.ndarray, dy: int, dx: int) -> np.ndarray:
    """Return the neighbours at an offset, for all pixels but the outermost."""
    height, width = plane.shape[-2:]
    return plane[..., 1 + dy : height - 1 + dy, 1 + dx : width - 1 + dx]
