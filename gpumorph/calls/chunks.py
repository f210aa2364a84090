"""The backend for each chunk of a Dask array, which is chosen where the chunk is."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from gpumorph import arrays, dispatch, settings
from gpumorph.arrays import Array
from gpumorph.backend import execution
from gpumorph.backend.protocol import Backend, Routine
from gpumorph.backend.reference import Reference
from gpumorph.calls import auto
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan


def chooser(backend: str | None) -> Callable[[Array], Backend]:
    """Return the function that gives each chunk its backend.

    The default backend is read here, where the call is made, and not in a worker's process.
    """
    return functools.partial(_for_chunk, backend or settings.default_backend())


def _for_chunk(requested: str | None, chunk: Array) -> Backend:
    on_device = arrays.on_device(chunk)
    where_it_lives = "cuda" if on_device else "cpu"
    name, _ = dispatch.choose(requested or where_it_lives, on_device)
    return _automatic() if (requested, name) == ("auto", "cpu") else dispatch.load(name)


class _Automatic(Reference):
    """Stands for the CPU backend, except that a plan goes to the GPU where that is quicker."""

    def __init__(self) -> None:
        self._cpu = dispatch.load("cpu")
        self.offer = self._cpu.offer  # type: ignore[misc]

    def prepare(self, plan: Plan, adopted: bool = False) -> Routine:
        contest: auto.Contest | None = None

        def run(chunks: Sequence[Array], out: Array | None) -> Any:
            nonlocal contest
            if contest is None:  # All chunks that share a routine have one shape.
                shape = chunks[0].shape
                on_the_cpu = auto.Way(plan, lambda: self._cpu.prepare(plan))
                on_the_gpu = functools.partial(_on_the_gpu, plan, shape)
                dtypes = tuple(chunk.dtype for chunk in chunks)
                contest = auto.Contest(on_the_cpu, on_the_gpu, shape, dtypes)
            return contest.run(chunks, out)

        return run


_automatic = functools.cache(_Automatic)


def _on_the_gpu(plan: Plan, shape: tuple[int, ...]) -> auto.Way:
    gpu = dispatch.load("cuda")
    resized = planner.resized(plan, shape, gpu.offer)
    return auto.Way(resized, lambda: execution.delivering(gpu, resized))
