"""Mapping labels, by a binary search for each pixel."""

import numpy as np

from gpumorph.planning.labels.mapping import MapLabels


def run(step: MapLabels, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    is_listed = np.isin(labels, step.old)
    result = np.empty(labels.shape, step.dtype)
    result[is_listed] = step.new[np.searchsorted(step.old, labels[is_listed])]

    others = labels[~is_listed]
    low, high = step.keepable
    if step.default is None and ((others < low) | (others > high)).any():
        raise step.refusal()
    result[~is_listed] = others if step.default is None else step.default
    return result
