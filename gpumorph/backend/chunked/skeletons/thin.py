"""Thinning across chunks: a few rounds with a halo, again and again where anything has changed.

Between those, the calling process keeps each chunk's bits, compressed.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.faces import Compressed, Place
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.plan import Plan
from gpumorph.planning.skeletons.step import Thin

_HALO = 32  # pixels, or as many as one round needs


class _Bits(NamedTuple):
    """A chunk, and where it lies."""

    packed: Compressed
    corner: Place
    shape: Place

    @classmethod
    def of(cls, corner: Place, chunk: Array) -> "_Bits":
        return cls(Compressed(np.packbits(arrays.to_numpy(chunk))), corner, chunk.shape)

    def mask(self, on_device: bool = False) -> Array:
        bits = np.unpackbits(self.packed.values(), count=int(np.prod(self.shape)))
        mask = bits.view(bool).reshape(self.shape)
        return arrays.to_device(mask) if on_device else mask


def run(worker: Worker, step: Thin, operands: list[da.Array]) -> da.Array:
    """Thin now, and return an array whose chunks have only to be unpacked."""
    once = step.round_reach(operands[0].ndim)
    batch = max(_HALO // max(once), 1)
    reach, (mask,) = faces.thick(tuple(batch * far + (far > 0) for far in once), operands[0])
    name = name_for(step.name, worker, step, mask)
    on_device = arrays.on_device(mask._meta)
    places = list(np.ndindex(mask.numblocks))
    tasks: dict[Any, Any] = {
        (f"pack-{name}", *at): (functools.partial(_Bits.of, corner), (mask.name, *at))
        for at, corner in zip(places, faces.corners(mask), strict=True)
    }
    state = dict(
        zip(places, faces.computed(f"pack-{name}", tasks, list(tasks), [mask]), strict=True)
    )

    def around(at: Place) -> list[Place]:
        others = (tuple(np.add(at, direction).tolist()) for direction in faces.directions(reach))
        return [at, *filter(state.__contains__, others)]

    pending = places
    for done in itertools.count(0, batch):
        rounds = batch if step.rounds is None else min(batch, step.rounds - done)
        if not pending or rounds <= 0:
            break
        plan = Plan.of(dataclasses.replace(step, sources=(0,), rounds=rounds))
        turn = f"round{done}-{name}"
        task = functools.partial(_rounds, worker, plan, reach, on_device)
        tasks = {
            (turn, *at): (functools.partial(task, [state[near] for near in around(at)]),)
            for at in pending
        }
        found = zip(pending, faces.computed(turn, tasks, list(tasks), []), strict=True)
        changed = {at: bits for at, bits in found if bits is not None}
        state |= changed
        pending = sorted({near for at in changed for near in around(at)})

    graph = {(name, *at): (functools.partial(state[at].mask, on_device),) for at in places}
    return da.Array(graph, name, mask.chunks, meta=worker.meta(bool, mask.ndim))


def _rounds(
    worker: Worker, plan: Plan, reach: Place, on_device: bool, chunks: list[_Bits]
) -> _Bits | None:
    """Return the first chunk after the plan's rounds, or None if it is as it was."""
    own = chunks[0]
    # An even start keeps each voxel in its subfield.
    low = np.maximum(np.subtract(own.corner, reach), 0)
    low += low % 2 * (np.array(reach) > 0)
    high = np.minimum(
        np.add(own.corner, own.shape) + reach,
        np.max([np.add(c.corner, c.shape) for c in chunks], 0),
    )
    frame = np.zeros(high - low, bool)
    for chunk in chunks:
        begin, end = (
            np.maximum(chunk.corner, low),
            np.minimum(np.add(chunk.corner, chunk.shape), high),
        )
        part = chunk.mask()[tuple(map(slice, begin - chunk.corner, end - chunk.corner))]
        frame[tuple(map(slice, begin - low, end - low))] = part
    inner = faces.within(tuple(own.corner - low), own.shape)
    result = worker.run(plan, arrays.to_device(frame) if on_device else frame)
    found = arrays.to_numpy(result[inner])
    return None if np.array_equal(found, frame[inner]) else _Bits.of(own.corner, found)
