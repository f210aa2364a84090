"""A pass of the distances within labels. `gpumorph.planning.labels.distances` explains it."""

import math

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.distance import transform
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.keys import bits_of, key_dtype
from gpumorph.integers import ceil_div
from gpumorph.planning.distance.transform import METRICS
from gpumorph.planning.labels.distances import LabelPass

_COLUMNS = 256  # that an item takes at most
_JOB = record(
    *("length", "inner", "lines", "strips", "batch", "total", "metric", "weight", "none", "first")
)
_RUN_ENDS = {
    costs().itemsize: Kernel(
        "labels.distances.run_ends",
        *("in", costs, _JOB, costs, np.int64, int, int),
        usual=usual,
        variant=f"_{8 * costs().itemsize}",
    )
    for costs, usual in ((np.int32, None), (np.int64, (2, 4)))
}


def run(step: LabelPass, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    along = step.along
    labels = operands[0]
    if along.first:
        costs = np.empty(labels.shape, along.store)
    else:
        costs = transform.one_pass(along._replace(result=None), operands[1], None, step.owns_costs)[
            0
        ]
    length = labels.shape[along.axis]
    inner = math.prod(labels.shape[along.axis + 1 :])
    strips = ceil_div(inner, _COLUMNS)
    lines = ceil_div(inner, strips)
    total = labels.size // (length * inner) * strips
    batch = ceil_div(BLOCK, length * lines)
    job = pack(
        _JOB,
        **{"length": length, "inner": inner, "lines": lines, "strips": strips},
        batch=batch,
        total=total,
        metric=METRICS.index(along.metric),
        weight=bits_of(along.weight, along.store) if along.store.kind == "f" else 0,
        none=bits_of(along.none, along.store),
        first=along.first,
    )
    threads.run(
        _RUN_ENDS[costs.itemsize].compiled(labels.itemsize),
        (labels, costs, job),
        items=ceil_div(total, batch),
        work=16 * labels.size,
        scratch=(lines, key_dtype(along.store)),
    )
    return costs if along.result is None else transform.finished(along, costs)
