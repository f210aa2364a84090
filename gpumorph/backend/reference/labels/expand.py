"""The nearest label, through the indices of a distance transform."""

import numpy as np

from gpumorph.backend.reference.distance import transform
from gpumorph.backend.reference.offer import OFFER
from gpumorph.planning.labels.expand import Expand, search


def run(step: Expand, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    nearest = search(step, OFFER.passes, labels.shape)
    within, codes = transform.run(nearest, [labels != 0], None)

    # Each pixel takes from its own position, except along the axes that its code holds.
    indices: list[np.ndarray] = list(np.indices(labels.shape, sparse=True))
    for along in nearest.passes:
        indices[along.axis] = codes // along.place % along.radix
    return np.where(within, labels[tuple(indices)], labels)
