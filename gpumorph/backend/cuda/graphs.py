"""Keeping alive what a captured CUDA graph uses. The graph itself holds only addresses."""

import contextlib
from collections.abc import Iterator

import cupy

_kept: dict[int, object] = {}


def keep_for_good(resource: object) -> None:
    """Keep alive a resource that calls share. A graph may use it as long as the process lives."""
    _kept[id(resource)] = resource


@contextlib.contextmanager
def holding_allocations() -> Iterator[list[object]]:
    """Give a list that holds all device memory that this thread allocates within the block.

    That includes what CuPy's own functions allocate for themselves.
    """
    held: list[object] = []
    allocate = cupy.cuda.get_allocator()

    def allocate_and_hold(size: int) -> object:
        memory = allocate(size)
        held.append(memory)
        return memory

    with cupy.cuda.using_allocator(allocate_and_hold):
        yield held
