"""Compiling many kernels at once: into the cache, or into a package being built."""

import multiprocessing
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from gpumorph import settings
from gpumorph.backend.cpu.kernel import declared
from gpumorph.backend.cpu.native import machine, store

# Each worker process takes over 200 MiB, and compiles the shared helpers anew.
_MOST_WORKERS = 8


class _Variant(NamedTuple):
    """A kernel for one width of key."""

    name: str
    width: int


def fill_cache() -> tuple[int, int]:
    """Compile every kernel that this processor still lacks. Return how many, and of how many."""
    kernels = declared()
    every = [_Variant(name, width) for name, kernel in kernels.items() for width in kernel.widths]
    missing = [each for each in every if store.find(kernels[each.name], each.width) is None]
    _compile_all(missing, [machine.level()], store.cache())
    return len(missing), len(every)


def for_package(folder: Path, names: Sequence[str] = ()) -> None:
    """Compile the usual widths into `folder`, for every level of this architecture.

    If `names` are given, only those kernels are compiled.
    """
    kernels = declared()
    variants = [_Variant(name, width) for name in names or kernels for width in kernels[name].usual]
    _compile_all(variants, machine.levels(), folder)


def _compile_all(variants: list[_Variant], levels: list[str], folder: Path) -> None:
    """Compile in several processes, and raise the first error."""
    if not variants:
        return
    workers = min(settings.threads(), len(variants), _MOST_WORKERS)
    # Kernels of one width share their helpers, which a process compiles only once.
    ordered = sorted(variants, key=lambda variant: variant.width)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(_compile, name, width, levels, folder) for name, width in ordered]
        for future in futures:
            future.result()


def _compile(name: str, width: int, levels: list[str], folder: Path) -> None:
    """Write a kernel's file for each level. This runs in a worker process."""
    from gpumorph.backend.cpu.native import compiler

    kernel = declared()[name]
    codes = compiler.objects(kernel, width, store.symbol(kernel, width), levels)
    for level, code in zip(levels, codes, strict=True):
        store.write(folder / store.file_name(kernel, width, level), code)


if __name__ == "__main__":
    for_package(Path(sys.argv[1]), sys.argv[2:])
