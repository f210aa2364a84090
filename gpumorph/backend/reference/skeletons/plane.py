"""Thinning in a plane, by looking each pixel's neighbourhood up in a table."""

import itertools

import numpy as np

from gpumorph.planning.skeletons.step import AROUND, Thin, tables


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    *batch, height, width = operands[0].shape
    framed = np.pad(operands[0] != 0, [(0, 0)] * len(batch) + [(1, 1)] * 2)
    mask = framed[..., 1:-1, 1:-1]
    for _ in itertools.count() if step.rounds is None else range(step.rounds):
        before = np.count_nonzero(mask)
        for goes in tables(step.rule):
            seen = (framed[..., 1 + y : 1 + y + height, 1 + x : 1 + x + width] for y, x in AROUND)
            mask &= ~goes[sum(near.astype(np.uint8) << bit for bit, near in enumerate(seen))]
        if np.count_nonzero(mask) == before:
            break
    return mask.copy()
