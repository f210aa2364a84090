"""Steps that see only a bounded distance, run together on chunks with a halo."""

import dataclasses
import functools
from collections.abc import Container

import dask.array as da

from gpumorph.backend.chunked.worker import Worker, named
from gpumorph.planning.plan import Plan


def extract(plan: Plan, result: int, known: Container[int]) -> tuple[Plan, list[int]]:
    """Return the local steps that lead to a value as a plan, and the values that it starts from."""
    inside = {}
    sources = []
    wanted = {result}
    for number in range(result, -1, -1):
        if number in wanted:
            step = None if number in known else plan.steps[number - plan.inputs]
            if step is None or step.reach(0) is None:
                sources.append(number)
            else:
                inside[number] = step
                wanted.update(step.sources)
    numbers = {old: new for new, old in enumerate([*sources, *sorted(inside)])}
    steps = tuple(
        dataclasses.replace(step, sources=tuple(numbers[s] for s in step.sources))
        for _, step in sorted(inside.items())
    )
    return Plan(plan.backend, plan.why, len(sources), steps), sources


def apply(plan: Plan, images: list[da.Array], worker: Worker) -> da.Array:
    ndim = images[0].ndim
    dtype = plan.steps[-1].dtype
    halos = plan.reach(ndim)
    assert halos is not None

    # An axis that is not cut needs no halo: its chunks' ends are the array's own.
    sizes = zip(halos, images[0].shape, images[0].numblocks, strict=True)
    whole = {
        axis: -1 for axis, (halo, length, count) in enumerate(sizes) if halo >= length or count == 1
    }
    images = [image.rechunk(whole) for image in images]
    depth = {axis: 0 if axis in whole else halo for axis, halo in enumerate(halos)}
    name = "-".join(dict.fromkeys(step.name for step in plan.steps))
    run = functools.partial(worker.run, plan)
    if not any(depth.values()):
        return worker.map(name, run, images, dtype)
    # Chunks at the array's edge end there, and apply every mode but "wrap" by themselves.
    boundary = "periodic" if plan.wraps else "none"
    meta = worker.meta(dtype, ndim)
    return da.map_overlap(named(name, run), *images, depth=depth, boundary=boundary, meta=meta)
