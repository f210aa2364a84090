"""Finding and compiling the CUDA sources."""

import functools
import pkgutil
import re
from pathlib import Path
from typing import Any

import cupy

from gpumorph.backend.cuda.kernel import Kernel, Module

OPTIONS = ("--std=c++17",)
DEFAULT_SHARED_BYTES = 48 * 1024  # A kernel must opt in to more.

_INCLUDE = re.compile(r'#include "([\w./]+)"')


def _text(name: str) -> str:
    """Read from kernels/: inside the package once installed, beside it in a checkout."""
    try:
        content = pkgutil.get_data("gpumorph", f"kernels/{name}") or b""
    except OSError:
        content = (Path(__file__).parents[3] / "kernels" / name).read_bytes()
    return content.decode("ascii")


@functools.cache
def source(name: str) -> str:
    """Return a file with its headers written in, since CuPy's cache would miss edits to them."""
    return "\n".join(_expanded(name, set())) + "\n"


def _expanded(name: str, seen: set[str]) -> list[str]:
    if name in seen:
        return []
    seen.add(name)
    lines = [f'#line 1 "{name}"']
    for number, line in enumerate(_text(name).splitlines(), 1):
        if include := _INCLUDE.fullmatch(line):
            lines += [*_expanded(include[1], seen), f'#line {number + 1} "{name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    return lines


@functools.cache
def _compiled(module: Module, variant: tuple[int, ...], device: int) -> Any:
    # Constants, and no templates: CuPy 14.0 would compile those again in every process.
    return cupy.RawModule(code=module.prelude(variant) + source(module.file), options=OPTIONS)


@functools.cache
def function(kernel: Kernel, variant: tuple[int, ...], device: int, roomy: bool) -> Any:
    """Compile a kernel for the current device, whose number is `device`.

    A `roomy` one may use all of the device's shared memory, and has none of fixed size.
    """
    found = _compiled(kernel.module, variant, device).get_function(kernel.name)
    if roomy:
        found.max_dynamic_shared_size_bytes = shared_bytes(device)
    return found


@functools.cache
def shared_bytes(device: int) -> int:
    return cupy.cuda.Device(device).attributes["MaxSharedMemoryPerBlockOptin"]
