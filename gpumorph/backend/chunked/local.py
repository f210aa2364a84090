"""Steps that see only a bounded distance, run together on chunks with a halo."""

import dataclasses
import functools
from collections.abc import Container

import dask.array as da
from dask.array.overlap import trim_internal

from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.worker import Worker
from gpumorph.planning.plan import Plan


def extract(plan: Plan, result: int, known: Container[int]) -> tuple[Plan, list[int]]:
    """Return the local steps that lead to a value as a plan, and the values that it starts from.

    Values are given by their numbers in `plan`. The new plan starts from values that are `known`
    already, and from the results of steps whose reach has no bound.
    """
    local_steps = {}
    sources = []
    wanted = {result}
    for number in range(result, -1, -1):
        if number not in wanted:
            continue
        step = None if number in known else plan.steps[number - plan.inputs]
        if step is None or step.reach(0) is None:  # Any rank tells whether there is a bound.
            sources.append(number)
        else:
            local_steps[number] = step
            wanted.update(step.sources)

    in_order = sorted(local_steps)
    new_numbers = {old: new for new, old in enumerate([*sources, *in_order])}
    steps = []
    for number in in_order:
        step = local_steps[number]
        new_sources = tuple(new_numbers[source] for source in step.sources)
        steps.append(dataclasses.replace(step, sources=new_sources))
    return Plan(plan.backend, plan.why, len(sources), tuple(steps)), sources


def apply(plan: Plan, images: list[da.Array], worker: Worker) -> da.Array:
    """Return the lazy result of a plan whose reach has a bound."""
    ndim = images[0].ndim
    dtype = plan.steps[-1].dtype
    halos = plan.reach(ndim)
    assert halos is not None

    # An axis that is not cut needs no halo: its chunks' ends are the array's own.
    # An axis that the halo spans entirely is joined into one chunk.
    across, images = faces.thick(halos, *images)

    distinct_names = dict.fromkeys(step.name for step in plan.steps)
    name = "-".join(distinct_names)
    run = functools.partial(worker.run, plan)
    if not any(across):
        return worker.map(name, run, images, dtype)
    # Chunks at the array's edge end there, and apply every mode but "wrap" by themselves.
    extended = [worker.with_halos(image, across, plan.wraps) for image in images]
    found = worker.map(name, run, extended, dtype)
    return trim_internal(found, dict(enumerate(across)), "periodic" if plan.wraps else "none")
