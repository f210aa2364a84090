"""The winners of a window with heights, by their definition."""

import functools
from typing import NamedTuple

import numpy as np

from gpumorph.planning.gradients.winners import INDEX, Tilted

# Candidates compete first by their class, and the lowest class wins.
_PROPAGATING_NAN, _NUMBER, _OMITTED_NAN, _NO_CANDIDATE = range(4)


class _Candidates(NamedTuple):
    """A candidate for each pixel. The lower of two wins, and the fields decide in this order."""

    classes: np.ndarray
    values: np.ndarray
    indices: np.ndarray


def run(
    step: Tilted, operands: list[np.ndarray], out: np.ndarray | None
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    image = operands[0]
    by = step.by
    sets = (operands[1] if step.is_given else step.heights).reshape(-1, step.count)
    places = np.arange(image.size, dtype=INDEX).reshape(image.shape)
    image_numbers = places // step.size
    set_numbers = image_numbers % len(sets)
    sign = -1 if by.highest else 1
    pixels = np.append(image, step.real.type(by.cval))  # The outside has the index image.size.
    nan_class = _OMITTED_NAN if by.omit_nan else _PROPAGATING_NAN

    best = _Candidates(
        classes=np.full(image.shape, _NO_CANDIDATE),
        values=np.full(image.shape, np.inf),
        indices=np.full(image.shape, image.size),
    )
    # A slot is the index of a cell's height. A gap has -1, and `step.count` means no winner.
    slots = np.full(image.shape, step.count, INDEX)
    for cell, slot in zip(np.ndindex(step.window.shape), step.slots.tolist(), strict=True):
        if slot < 0:
            continue
        heights = sets[set_numbers, slot]
        # A part has what one axis adds to a flat index, or -1 for outside. The outer sum of the
        # parts is the index that each pixel reads.
        parts = [
            read[at : at + length]
            for read, at, length in zip(step.reads, cell, image.shape, strict=True)
        ]
        is_outside = functools.reduce(np.logical_or.outer, [part < 0 for part in parts])
        indices = np.where(is_outside, image.size, functools.reduce(np.add.outer, parts))
        with np.errstate(all="ignore"):
            # The lower value wins, so a dilation's sum is negated.
            values = sign * pixels[indices] - heights

        is_nan = np.isnan(values)
        offered = _Candidates(
            classes=np.where(is_nan, nan_class, _NUMBER),
            values=np.where(is_nan, 0, values),
            indices=indices,
        )
        wins = _is_lower(offered, best) & (heights != -np.inf)
        if by.mode != "constant":
            wins &= ~is_outside
        best = _Candidates(*(np.where(wins, *pair) for pair in zip(offered, best, strict=True)))
        slots[wins] = slot

    within_image = best.indices - image_numbers * step.size
    winners = np.where(best.indices == image.size, step.size, within_image).astype(INDEX)
    if step.is_flat:
        return winners
    if not step.is_given:
        # The second result is what was added to each winner, or 0 where no cell won.
        return winners, -sign * np.append(sets, step.real.type(0))[slots]
    return winners, slots + places % by.copies * (step.count + 1)


def _is_lower(first: _Candidates, second: _Candidates) -> np.ndarray:
    """Compare pixel by pixel. A later field decides only where the earlier fields are equal."""
    is_lower = np.zeros(first.indices.shape, bool)
    for own, other in zip(reversed(first), reversed(second), strict=True):
        is_lower = (own < other) | ((own == other) & is_lower)
    return is_lower
