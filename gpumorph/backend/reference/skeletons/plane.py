"""Thinning in a plane, by looking each pixel's neighbourhood up in a table."""

import itertools

import numpy as np

from gpumorph.planning.skeletons.step import AROUND, Thin, tables


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    *batch, height, width = operands[0].shape
    framed = np.pad(operands[0] != 0, [(0, 0)] * len(batch) + [(1, 1)] * 2)
    mask = framed[..., 1:-1, 1:-1]

    rounds = itertools.count() if step.rounds is None else range(step.rounds)
    for _ in rounds:
        before = np.count_nonzero(mask)
        for goes in tables(step.rule):
            codes = np.zeros(mask.shape, np.uint8)
            for bit, (dy, dx) in enumerate(AROUND):
                neighbours = framed[..., 1 + dy : 1 + dy + height, 1 + dx : 1 + dx + width]
                codes |= neighbours.astype(np.uint8) << bit
            mask &= ~goes[codes]
        if np.count_nonzero(mask) == before:
            break
    return mask.copy()
