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

_COLUMNS = 256  # lines side by side in a strip, at most
_WORK_PER_PIXEL = 16

_JOB = record(
    "length",  # of a line, along the pass's axis
    "inner",  # the stride of that axis, which is the number of lines that lie side by side
    "lines",  # in a strip
    "strips",  # side by side
    "batch",  # the strips in an item
    "total",  # the strips in the image
    "metric",
    "weight",  # the bits of a step's cost if costs are doubles, and else 0
    "none",  # the bits of the cost where no other value has been found
    "first",  # whether this is the first pass, which finds the costs unwritten
)


def _declare_run_ends(costs: type[np.signedinteger]) -> Kernel:
    """Declare the kernel for costs of one width. Doubles pass as their bits."""
    return Kernel(
        "labels.distances.run_ends",
        "in",  # the labels
        costs,  # the costs
        _JOB,
        costs,  # the scratch memory, with a gap for each line of a strip
        np.int64,  # the counter of the items that have been claimed
        int,  # the number of items
        int,  # how many items this call may claim
        variant=f"_{8 * np.dtype(costs).itemsize}",
    )


# By the item size of the costs
_RUN_ENDS = {4: _declare_run_ends(np.int32), 8: _declare_run_ends(np.int64)}


def run(step: LabelPass, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    along = step.along
    labels = operands[0]
    if along.first:
        costs = np.empty(labels.shape, along.store)
    else:
        keeping_costs = along._replace(result=None)
        costs, _ = transform.one_pass(keeping_costs, operands[1], None, step.owns_costs)

    length = labels.shape[along.axis]
    inner = math.prod(labels.shape[along.axis + 1 :])
    strips = ceil_div(inner, _COLUMNS)
    lines = ceil_div(inner, strips)
    total = labels.size // (length * inner) * strips
    batch = ceil_div(BLOCK, length * lines)
    job = pack(
        _JOB,
        length=length,
        inner=inner,
        lines=lines,
        strips=strips,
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
        work=_WORK_PER_PIXEL * labels.size,
        scratch=(lines, key_dtype(along.store)),
    )
    return costs if along.result is None else transform.finished(along, costs)
