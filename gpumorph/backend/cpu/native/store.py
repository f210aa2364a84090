"""Finding a kernel's object code: in the package, in the user's cache, or else by compiling it.

A file holds a digest and then the code. The digest covers the code and the file's name, and the
name stands for all that the code was made from and for. So a damaged or foreign file is never run,
and the kernel is compiled again instead.
"""

import contextlib
import functools
import hashlib
import os
import pkgutil
import re
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpumorph import loading
from gpumorph.backend.cpu.native import machine
from gpumorph.backend.cpu.native.declaration import KernelSignature
from gpumorph.backend.protocol import NoCompiler

# An import from kernels/. The groups are the rest of the module's path, and the names imported.
_IMPORT = re.compile(r"cpu\.kernels([\w.]*) import ([\w, ]*)")
_DIGEST_BYTES = 32
_ROOT_UID = 0
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH

_loaded: dict[str, Callable[..., Any]] = {}  # the kernels' entries, by their symbols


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
    """Return a file of this backend, even from within an archive, or b"" if it is absent."""
    try:
        return pkgutil.get_data("gpumorph.backend.cpu", name) or b""
    except OSError:
        return b""


def _source(module: str) -> bytes:
    """Return the source of a module in kernels/, such as "filters.rows", or b"" if it is absent."""
    return _packaged(f"kernels/{module.replace('.', '/')}.py")


@functools.cache
def _source_digest(module: str) -> bytes:
    """Return a digest of a module in kernels/, and of all that it imports from kernels/."""
    text = _source(module)
    if not text:  # Without the source, every version of the kernel would have the same name.
        raise FileNotFoundError(f"gpumorph was installed without its kernels' source for {module}")

    imported = set()
    for path, names in _IMPORT.findall(text.decode()):
        if path and _source(path.removeprefix(".")):  # The names come from a module.
            imported.add(path.removeprefix("."))
        else:  # The names come from a package, and are modules themselves.
            for name in names.replace(",", " ").split():
                imported.add(f"{path}.{name}".removeprefix("."))
    return hashlib.sha256(b"".join([text, *map(_source_digest, sorted(imported))])).digest()


@functools.cache
def _tools_digest() -> bytes:
    """Return a digest of the code that turns every kernel's source into object code."""
    tools = (_packaged(f"native/{name}.py") for name in ("compiler", "entry", "machine"))
    return hashlib.sha256(b"".join(tools) + _source_digest("jit")).digest()


def symbol(kernel: KernelSignature, width: int) -> str:
    """Return the name of a kernel's entry, which changes with anything that it is made from."""
    module = kernel.source.rpartition(".")[0]
    sources = _source_digest(module) + _tools_digest()
    kinds = [getattr(kind, "descr", kind) for kind in kernel.parameters]
    digest = hashlib.sha256(sources + f"{kinds} {machine.PLATFORM}".encode()).hexdigest()
    return f"{kernel.name.replace('.', '_')}_{width}_{digest[:20]}"


def file_name(kernel: KernelSignature, width: int, level: str) -> str:
    """Return the name of the file with a kernel's code for a level of processor."""
    return f"{symbol(kernel, width)}.{level}.kernel"


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _verified(name: str, content: bytes) -> bytes | None:
    """Return the code in a file's content, or None if the digest does not match."""
    code = content[_DIGEST_BYTES:]
    return code if content[:_DIGEST_BYTES] == _digest(name, code) else None


def read(path: Path) -> bytes | None:
    """Return a file's code, or None if it is absent or damaged, or another user could write it."""
    try:
        with path.open("rb") as file:
            content = file.read()
            status = os.fstat(file.fileno())
    except OSError:
        return None

    if hasattr(os, "geteuid"):  # Windows has no such owners.
        has_trusted_owner = status.st_uid in (_ROOT_UID, os.geteuid())
        if not has_trusted_owner or status.st_mode & _WRITABLE_BY_OTHERS:
            return None
    return _verified(path.name, content)


def write(path: Path, code: bytes) -> None:
    """Write a kernel's file atomically, so that other processes see all of it or none."""
    # The default cache is private, but other users may read one that NUMBA_CACHE_DIR names.
    folder_mode = 0o755 if os.environ.get("NUMBA_CACHE_DIR") else 0o700
    path.parent.mkdir(folder_mode, parents=True, exist_ok=True)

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
    # A file in the package needs no check of its owner: it is trusted as the package's Python is.
    return _verified(name, _packaged(f"native/built/{name}")) or read(cache() / name)


def function(kernel: KernelSignature, width: int) -> Callable[..., Any]:
    """Return a kernel as a Python function. It is loaded once, and compiled first if need be."""
    with loading.lock:
        name = symbol(kernel, width)
        if name not in _loaded:
            code = find(kernel, width) or _compiled(kernel, width)
            _loaded[name] = machine.load(code, name)
        return _loaded[name]


def _compiled(kernel: KernelSignature, width: int) -> bytes:
    """Compile a kernel for this processor, and keep its code in the cache if possible."""
    try:
        from gpumorph.backend.cpu.native import compiler
    except (ImportError, OSError) as error:
        raise NoCompiler(str(error)) from error

    (code,) = compiler.objects(kernel, width, symbol(kernel, width), [machine.level()])
    # If the cache cannot be written, each process compiles the kernel for itself.
    with contextlib.suppress(OSError):
        write(cache() / file_name(kernel, width, machine.level()), code)
    return code
