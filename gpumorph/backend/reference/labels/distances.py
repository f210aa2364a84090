"""A pass of the distances within labels. `gpumorph.planning.labels.distances` explains it."""

import numpy as np

from gpumorph.backend.reference.distance import transform
from gpumorph.planning.labels.distances import LabelPass


def run(step: LabelPass, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    along = step.along
    labels = np.moveaxis(operands[0], along.axis, -1)

    # The nearest pixel that lies beside another value ends a pixel's own run, and the other value
    # is one step further.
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
        keeping_costs = along._replace(result=None)
        so_far, _ = transform.one_pass(keeping_costs, operands[1], None, False)
        costs = np.minimum(costs, so_far)
    return np.ascontiguousarray(transform.finished(along, costs))
