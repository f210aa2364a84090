"""The winners of a window with heights, by their definition."""

import functools

import numpy as np

from gpumorph.planning.gradients.winners import COPIES, INDEX, Tilted


def run(step: Tilted, operands: list[np.ndarray], out: np.ndarray | None) -> tuple[np.ndarray, ...]:
    image = operands[0]
    by = step.by
    heights = operands[1] if step.is_given else step.heights
    sign = -1 if by.highest else 1
    values = np.append(image, step.real.type(by.cval))
    nowhere = image.size + 1
    # A candidate's rank is whether it is NaN, its value, and its index.
    best = [np.full(image.shape, each) for each in (2, np.inf, nowhere)]
    slots = np.full(image.shape, step.count, INDEX)
    for cell, slot in zip(np.ndindex(step.window.shape), step.slots.tolist(), strict=True):
        if slot < 0 or heights[slot] == -np.inf:
            continue
        parts = [
            read[at : at + n] for read, at, n in zip(step.reads, cell, image.shape, strict=True)
        ]
        is_outside = functools.reduce(np.logical_or.outer, [part < 0 for part in parts])
        index = np.where(is_outside, image.size, functools.reduce(np.add.outer, parts))
        with np.errstate(all="ignore"):
            value = sign * values[index] - heights[slot]
        rank = (
            np.isnan(value) * (1 if by.omit_nan else -1),
            np.where(np.isnan(value), 0, value),
            index,
        )
        wins = np.zeros(image.shape, bool)
        for own, other in zip(rank[::-1], best[::-1], strict=True):
            wins = (own < other) | ((own == other) & wins)
        wins &= ~is_outside | (by.mode == "constant")
        best = [np.where(wins, *pair) for pair in zip(rank, best, strict=True)]
        slots[wins] = slot
    found = np.minimum(best[2], image.size).astype(INDEX)
    if not step.is_given:
        return found, -sign * np.append(heights, step.real.type(0))[slots]
    copies = np.arange(image.size, dtype=INDEX).reshape(image.shape) % COPIES
    return found, slots + copies * (step.count + 1)
