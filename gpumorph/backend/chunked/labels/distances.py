"""A pass of the distances within labels, on chunks that span its axis."""

import dataclasses
import functools

import dask.array as da

from gpumorph.backend.chunked.distance.transform import spanning
from gpumorph.backend.chunked.worker import Worker
from gpumorph.planning.labels.distances import LabelPass
from gpumorph.planning.plan import Plan

WORKS_AT_THE_CALL = False


def run(worker: Worker, step: LabelPass, operands: list[da.Array]) -> da.Array:
    axis = step.along.axis
    operands = [worker.rechunked(image, spanning(operands[0], axis)) for image in operands]
    plan = Plan.of(dataclasses.replace(step, sources=tuple(range(len(operands)))))
    task = functools.partial(worker.run, plan)
    return worker.map(f"label-distances-axis{axis}", task, operands, step.dtype)
