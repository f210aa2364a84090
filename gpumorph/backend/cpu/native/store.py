"""Finding a kernel's object code: in the package, in the user's cache, or else by compiling it.

A file is a digest and the code. The digest covers the code and all that it was made from and for,
so a damaged or foreign file is never run. It is compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpumorph.backend import modules
from gpumorph.backend.cpu.native import machine
from gpumorph.backend.cpu.native.declaration import KernelSignature
from gpumorph.backend.protocol import NoCompiler

_IMPORT = re.compile(r"cpu\.kernels([\w.]*) import ([\w, ]*)")
_DIGEST_BYTES = 32

_loaded: dict[str, Callable[..., Any]] = {}


def cache() -> Path:
    """Return the folder for kernels that are compiled after the package was built."""
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(folder, "gpumorph")
    variable, usual = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    return Path(os.environ.get(variable) or os.path.expanduser(usual), "gpumorph")


def _packaged(name: str) -> bytes:
    """Return a file of this backend's, even from within an archive, or nothing if it is absent."""
    try:
        return pkgutil.get_data("gpumorph.backend.cpu", name) or b""
    except OSError:
        return b""


def _source(module: str) -> bytes:
    return _packaged(f"kernels/{module.replace('.', '/')}.py")


@functools.cache
def _source_digest(module: str) -> bytes:
    """Return a digest of a module in kernels/, and of those there that it imports."""
    text = _source(module)
    names = set()
    if not text:  # Every version of the kernel would have the same name.
        raise FileNotFoundError(f"gpumorph was installed without its kernels' source for {module}")
    for place, imported in _IMPORT.findall(text.decode()):
        if place and _source(place[1:]):
            names.add(place[1:])
        else:
            names.update(f"{place}.{name}"[1:] for name in imported.replace(",", " ").split())
    return hashlib.sha256(b"".join([text, *map(_source_digest, sorted(names))])).digest()


@functools.cache
def _tools_digest() -> bytes:
    tools = (_packaged(f"native/{name}.py") for name in ("compiler", "entry", "machine"))
    return hashlib.sha256(b"".join(tools) + _source_digest("jit")).digest()


def symbol(kernel: KernelSignature, width: int) -> str:
    """Return a name that tells a kernel from any that was made otherwise."""
    made_from = _source_digest(kernel.source.rpartition(".")[0]) + _tools_digest()
    kinds = [getattr(kind, "descr", kind) for kind in kernel.parameters]
    digest = hashlib.sha256(made_from + f"{kinds} {machine.PLATFORM}".encode()).hexdigest()
    return f"{kernel.name.replace('.', '_')}_{width}_{digest[:20]}"


def file_name(kernel: KernelSignature, width: int, level: str) -> str:
    return f"{symbol(kernel, width)}.{level}.kernel"


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _whole(name: str, content: bytes) -> bytes | None:
    code = content[_DIGEST_BYTES:]
    return code if content[:_DIGEST_BYTES] == _digest(name, code) else None


def read(path: Path) -> bytes | None:
    """Return a file's code, or None unless it is whole, and no other user can have written it."""
    try:
        with path.open("rb") as file:
            content = file.read()
            facts = os.fstat(file.fileno())
    except OSError:
        return None
    if hasattr(os, "geteuid") and (facts.st_uid not in (0, os.geteuid()) or facts.st_mode & 0o022):
        return None
    return _whole(path.name, content)


def write(path: Path, code: bytes) -> None:
    """Write a file such that others see all of it or none."""
    path.parent.mkdir(
        0o755 if os.environ.get("NUMBA_CACHE_DIR") else 0o700, parents=True, exist_ok=True
    )
    draft = path.with_name(f"{os.urandom(8).hex()}.draft")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
            file.write(_digest(path.name, code) + code)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def find(kernel: KernelSignature, width: int) -> bytes | None:
    """Return a kernel's code for this processor, if it has been compiled."""
    name = file_name(kernel, width, machine.level())
    # What the build has put into the package is trusted, as its Python is.
    return _whole(name, _packaged(f"native/built/{name}")) or read(cache() / name)


def function(kernel: KernelSignature, width: int) -> Callable[..., Any]:
    with modules.loading:
        name = symbol(kernel, width)
        if name not in _loaded:
            _loaded[name] = machine.load(find(kernel, width) or _compiled(kernel, width), name)
        return _loaded[name]


def _compiled(kernel: KernelSignature, width: int) -> bytes:
    try:
        from gpumorph.backend.cpu.native import compiler
    except (ImportError, OSError) as error:
        raise NoCompiler(str(error)) from error

    (code,) = compiler.objects(kernel, width, symbol(kernel, width), [machine.level()])
    with contextlib.suppress(OSError):  # Then each process compiles it for itself.
        write(cache() / file_name(kernel, width, machine.level()), code)
    return code
