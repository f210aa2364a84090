"""Compiling on all cores, so that the later stages find their kernels in the caches."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine


class Compilation(NamedTuple):
    name: str
    run: Callable[[], Finding]


def stage(machine: Machine) -> CheckStage:
    cases = []
    processes = machine.processes()
    for backend, listing in (("cuda", _of_cuda), ("cpu", _of_the_cpu)):
        compilations = list(listing()) if machine.can_run(backend) else []
        # Each process takes consecutive compilations, since the CPU's kernels of one width share
        # their helpers.
        for number, compilation in enumerate(compilations):
            share = number * processes // len(compilations)
            cases.append(Case(compilation.name, backend, f"share {share + 1}", compilation.run))
    return CheckStage("compile", cases, processes, weight=1.5, is_preparation=True)


def _of_cuda() -> Iterator[Compilation]:
    from gpumorph.backend.cuda import kernel

    for module in kernel.declared():
        for variant in module.variants():
            constants = zip(module.constants, variant, strict=True)
            # A case is named by the pixel's width, and by the constants that tell variants apart.
            varying = [
                f"{name}={value}"
                for name, value in constants
                if name == "BITS" or len(module.constants[name]) > 1
            ]
            run = functools.partial(_compile_for_cuda, module.file, variant)
            yield Compilation(" ".join([module.file, *varying]), run)


def _compile_for_cuda(file: str, variant: tuple[int, ...]) -> Finding:
    import cupy

    from gpumorph.backend.cuda import kernel, loader

    module = next(module for module in kernel.declared() if module.file == file)
    for each in module.kernels:
        loader.function(each, variant, cupy.cuda.Device().id, roomy=False)
    return Finding("agrees")


def _of_the_cpu() -> Iterator[Compilation]:
    """Yield the kernels that a wheel would have, unless they are compiled already."""
    from gpumorph.backend.cpu import kernel
    from gpumorph.backend.cpu.native import store

    for width in kernel.WIDTHS:
        for name, declared in kernel.declared().items():
            if width in declared.usual and store.find(declared, width) is None:
                run = functools.partial(_compile_for_the_cpu, name, width)
                yield Compilation(f"{name} width={width}", run)


def _compile_for_the_cpu(name: str, width: int) -> Finding:
    from gpumorph.backend.cpu import kernel

    kernel.declared()[name].compiled(width)
    return Finding("agrees")
