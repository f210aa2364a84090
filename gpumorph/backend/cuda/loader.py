"""Finding and compiling the CUDA sources."""

import functools
import pkgutil
import re
from pathlib import Path

import cupy

from gpumorph.backend.cuda.kernel import Kernel, Module

OPTIONS = ("--std=c++17",)
DEFAULT_SHARED_BYTES = 48 * 1024  # To use more shared memory, a kernel must opt in.

_INCLUDE = re.compile(r'#include "([\w./]+)"')


def _text(name: str) -> str:
    """Read a file of kernels/, which is inside an installed package and beside a checkout's."""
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
    """Return a file's lines, with each header that is not yet `seen` in place of its #include.

    The #line directives keep the compiler's messages pointing at the original files.
    """
    if name in seen:
        return []
    seen.add(name)
    lines = [f'#line 1 "{name}"']
    for number, line in enumerate(_text(name).splitlines(), 1):
        include = _INCLUDE.fullmatch(line)
        if include:
            lines += _expanded(include[1], seen)
            lines.append(f'#line {number + 1} "{name}"')
        elif line == "#pragma once":
            lines.append("")
        else:
            lines.append(line)
    return lines


@functools.cache
def _compiled(module: Module, variant: tuple[int, ...], device: int) -> cupy.RawModule:
    """Compile one variant of a file. `device` serves only as part of the cache's key."""
    # Variants differ by constants and not by template arguments, because CuPy 14.0 would compile
    # templates again in every process.
    return cupy.RawModule(code=module.prelude(variant) + source(module.file), options=OPTIONS)


@functools.cache
def function(kernel: Kernel, variant: tuple[int, ...], device: int, roomy: bool) -> cupy.RawKernel:
    """Compile a kernel for the current device, whose number is `device`.

    A `roomy` kernel may ask for all of the device's shared memory at its launch. It must then
    declare no shared memory of a fixed size.
    """
    found = _compiled(kernel.module, variant, device).get_function(kernel.name)
    if roomy:
        found.max_dynamic_shared_size_bytes = shared_bytes(device)
    return found


@functools.cache
def shared_bytes(device: int) -> int:
    """Return the most shared memory that a block can have on a device."""
    return cupy.cuda.Device(device).attributes["MaxSharedMemoryPerBlockOptin"]
