"""Compiling many kernels at once: into the cache, or into a package being built."""

import multiprocessing
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from gpumorph import settings
from gpumorph.backend.cpu.kernel import declared
from gpumorph.backend.cpu.native import machine, store

Job = tuple[str, int]  # a kernel's name and a width

_MOST_WORKERS = 8  # Each takes over 200 MiB, and compiles the shared helpers anew.


def fill_cache() -> tuple[int, int]:
    """Compile every kernel that this processor still lacks. Return how many, and of how many."""
    kernels = declared()
    every = [(name, width) for name, kernel in kernels.items() for width in kernel.widths]
    missing = [(name, width) for name, width in every if store.find(kernels[name], width) is None]
    _compile_all(missing, [machine.level()], store.cache())
    return len(missing), len(every)


def for_package(folder: Path, names: Sequence[str] = ()) -> None:
    """Compile the usual kernels, or those of these names, for every level of this architecture."""
    kernels = declared()
    jobs = [(name, width) for name in names or kernels for width in kernels[name].usual]
    _compile_all(jobs, machine.levels(), folder)


def _compile_all(jobs: list[Job], levels: list[str], folder: Path) -> None:
    if not jobs:
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(settings.threads(), len(jobs), _MOST_WORKERS), context) as pool:
        # Those of one width share their helpers, which a process compiles once.
        ordered = sorted(jobs, key=lambda job: job[1])
        for done in [pool.submit(_compile, *job, levels, folder) for job in ordered]:
            done.result()


def _compile(name: str, width: int, levels: list[str], folder: Path) -> None:
    from gpumorph.backend.cpu.native import compiler

    kernel = declared()[name]
    codes = compiler.objects(kernel, width, store.symbol(kernel, width), levels)
    for level, code in zip(levels, codes, strict=True):
        store.write(folder / store.file_name(kernel, width, level), code)


if __name__ == "__main__":
    for_package(Path(sys.argv[1]), sys.argv[2:])
