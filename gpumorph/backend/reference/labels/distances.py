"""A pass of the distances within labels. `gpumorph.planning.labels.distances` explains it."""

import numpy as np

from gpumorph.backend.reference.distance import transform
from gpumorph.planning.labels.distances import LabelPass


def run(step: LabelPass, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    along = step.along
    labels = np.moveaxis(operands[0], step.along.axis, -1)
    # The nearest pixel beside another value ends one's own run, and that value is one step on.
    changes = labels[..., 1:] != labels[..., :-1]
    ends = np.zeros(labels.shape, bool)
    ends[..., 1:] = changes
    ends[..., :-1] |= changes
    sites = transform.nearest_on_the_line(ends)
    gaps = np.abs(sites - np.arange(labels.shape[-1])) + 1
    costs = transform.cost(along, gaps, along.store.type(0))
    costs[sites < 0] = along.none
    costs[labels == 0] = 0
    costs = np.moveaxis(costs, -1, along.axis)
    if not along.first:
        so_far = transform.one_pass(along._replace(result=None), operands[1], None, False)[0]
        costs = np.minimum(costs, so_far)
    return np.ascontiguousarray(transform.finished(along, costs))
