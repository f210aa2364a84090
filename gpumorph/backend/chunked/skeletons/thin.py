"""Thinning across chunks: a few rounds with a halo, again and again where anything has changed.

Between those batches of rounds, the calling process keeps each chunk's bits, compressed.
"""

import dataclasses
import functools
from typing import NamedTuple

import dask.array as da
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.chunked import faces
from gpumorph.backend.chunked.call import Tasks
from gpumorph.backend.chunked.faces import Compressed, Place
from gpumorph.backend.chunked.worker import Worker, name_for
from gpumorph.planning.plan import Plan
from gpumorph.planning.skeletons.step import Thin

WORKS_AT_THE_CALL = True

# A batch has as many rounds as reach about this many pixels, and at least one.
_HALO = 32


class _Bits(NamedTuple):
    """A chunk of the mask, packed and compressed, and where it lies."""

    packed: Compressed
    corner: Place
    shape: Place

    @classmethod
    def of(cls, corner: Place, chunk: Array) -> "_Bits":
        return cls(Compressed(np.packbits(arrays.to_numpy(chunk))), corner, chunk.shape)

    @property
    def end(self) -> np.ndarray:
        """The position just beyond the chunk along each axis."""
        return np.add(self.corner, self.shape)

    def mask(self, on_device: bool = False) -> Array:
        """Return the chunk unpacked, on the host or on the device."""
        bits = np.unpackbits(self.packed.values(), count=int(np.prod(self.shape)))
        mask = bits.view(bool).reshape(self.shape)
        return arrays.to_device(mask) if on_device else mask


def run(worker: Worker, step: Thin, operands: list[da.Array]) -> da.Array:
    """Thin now, and return an array whose chunks have only to be unpacked."""
    round_reach = step.round_reach(operands[0].ndim)
    batch = max(_HALO // max(round_reach), 1)
    # One pixel more lets `_rounds` move the start of a frame to an even position.
    halo = tuple(batch * far + 1 if far else 0 for far in round_reach)
    reach, (mask,) = faces.thick(halo, operands[0])
    name = name_for(step.name, worker, step, mask)
    on_device = arrays.on_device(mask._meta)
    state = _packed(worker, f"pack-{name}", mask)

    def with_neighbours(place: Place) -> list[Place]:
        others = (faces.neighbour(place, direction) for direction in faces.directions(reach))
        return [place, *(other for other in others if other in state)]

    pending = list(state)
    done = 0
    while pending and (step.rounds is None or done < step.rounds):
        rounds = batch if step.rounds is None else min(batch, step.rounds - done)
        plan = Plan.of(dataclasses.replace(step, sources=(0,), rounds=rounds))
        batch_name = f"round{done}-{name}"
        tasks: Tasks = {}
        for place in pending:
            chunks = [state[near] for near in with_neighbours(place)]
            task = functools.partial(_rounds, worker, plan, reach, on_device, chunks)
            tasks[batch_name, *place] = (task,)

        results = worker.call.computed(batch_name, tasks, list(tasks), [])
        changed = {
            place: bits for place, bits in zip(pending, results, strict=True) if bits is not None
        }
        state |= changed
        pending = sorted({near for place in changed for near in with_neighbours(place)})
        done += rounds

    graph = {
        (name, *place): (functools.partial(bits.mask, on_device),) for place, bits in state.items()
    }
    return da.Array(graph, name, mask.chunks, meta=worker.meta(bool, mask.ndim))


def _packed(worker: Worker, name: str, mask: da.Array) -> dict[Place, _Bits]:
    """Compute the mask now, and return the bits of each chunk by the chunk's index."""
    places = list(np.ndindex(mask.numblocks))
    tasks = {
        (name, *place): (functools.partial(_Bits.of, corner), (mask.name, *place))
        for place, corner in zip(places, faces.corners(mask), strict=True)
    }
    return dict(zip(places, worker.call.computed(name, tasks, list(tasks), [mask]), strict=True))


def _rounds(
    worker: Worker, plan: Plan, reach: Place, on_device: bool, chunks: list[_Bits]
) -> _Bits | None:
    """Return the first chunk after the plan's rounds, or None if it has not changed.

    The other chunks are its neighbours, which give it a frame.
    """
    own = chunks[0]
    low = np.maximum(np.subtract(own.corner, reach), 0)
    # An even start keeps each voxel in its subfield.
    low += np.where(np.array(reach) > 0, low % 2, 0)
    furthest = np.max([chunk.end for chunk in chunks], axis=0)
    high = np.minimum(own.end + reach, furthest)

    frame = np.zeros(high - low, bool)
    for chunk in chunks:
        begin = np.maximum(chunk.corner, low)
        end = np.minimum(chunk.end, high)
        in_chunk = tuple(map(slice, begin - chunk.corner, end - chunk.corner))
        in_frame = tuple(map(slice, begin - low, end - low))
        frame[in_frame] = chunk.mask()[in_chunk]

    inner = faces.within(tuple(own.corner - low), own.shape)
    result = worker.run(plan, arrays.to_device(frame) if on_device else frame)
    thinned = arrays.to_numpy(result[inner])
    return None if np.array_equal(thinned, frame[inner]) else _Bits.of(own.corner, thinned)
