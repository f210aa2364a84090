"""Finding and compiling the CUDA sources."""

import functools
import re
from pathlib import Path
from typing import Any

import cupy

OPTIONS = ("--std=c++17",)

_INCLUDE = re.compile(r'#include "([\w.]+)"')


def folder() -> Path:
    """Return kernels/: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@functools.cache
def source(name: str) -> str:
    """Return a file with its headers written in, since CuPy's cache would miss edits to them."""
    return "\n".join(_expanded(name, set())) + "\n"


def _expanded(name: str, seen: set[str]) -> list[str]:
    if name in seen:
        return []
    seen.add(name)
    lines = [f'#line 1 "{name}"']
    for number, line in enumerate((folder() / name).read_text("ascii").splitlines(), 1):
        if include := _INCLUDE.fullmatch(line):
            lines += [*_expanded(include[1], seen), f'#line {number + 1} "{name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    return lines


@functools.cache
def function(name: str, expression: str, device: int) -> Any:
    """Compile one instance of a kernel for the current device, whose number is `device`."""
    module = cupy.RawModule(code=source(name), options=OPTIONS, name_expressions=[expression])
    return module.get_function(expression)
