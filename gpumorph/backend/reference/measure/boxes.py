"""The boxes of a crop's labels, one label at a time."""

import numpy as np

from gpumorph.planning.measure import crops


def run(step: crops.Boxes, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    [labels] = operands
    labels = labels.reshape((1,) * (crops.MAX_RANK - labels.ndim) + labels.shape)
    table = np.zeros((crops.ROWS, crops.MAX_RANK, 2), np.int32)
    if labels.min() < 0 or labels.max() >= crops.ROWS:
        return table.reshape(crops.ROWS, -1)[:0]  # The crop does not suit this step.

    for label in np.unique(labels):
        places = np.argwhere(labels == label)
        starts = places.min(axis=0)
        stops = places.max(axis=0) + 1
        table[label] = np.column_stack([starts, stops])
    return table.reshape(crops.ROWS, -1)[: int(labels.max()) + 1]
