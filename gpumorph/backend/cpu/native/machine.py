"""The processors that kernels are compiled for, and making a Python function of object code."""

import ctypes
import functools
import os
import platform
import sys
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np

# The levels of the x86-64 psABI that have kernels, each with what it adds to the one before.
_X86_LEVELS = {
    "x86-64": "",
    "x86-64-v3": (
        "cx16 sahf popcnt sse3 sse4.1 sse4.2 ssse3 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
    ),
    "x86-64-v4": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
# What object code depends on beside the level. Kernels read arrays' fields behind Python's header.
PLATFORM = f"{sys.platform} {platform.machine().lower()} {object.__basicsize__}"

# What an entry finds under the prefix "gpumorph_".
_PYTHON = ("PyEval_SaveThread", "PyEval_RestoreThread", "PyErr_SetString", "PyErr_Occurred")
_PYTHON += ("PyLong_AsLongLong", "Py_BuildValue")  # type: ignore[assignment]
_FASTCALL = 0x80


class _Definition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("entry", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def levels() -> list[str]:
    """Return the levels of this architecture, from the one that every processor has."""
    return list(_X86_LEVELS) if platform.machine().lower() in ("x86_64", "amd64") else ["generic"]


@functools.cache
def level() -> str:
    """Return the highest level that this processor and its system support.

    NUMBA_CPU_NAME can name a lower one, and any other name in it means the lowest.
    """
    best, *higher = levels()
    cap = os.environ.get("NUMBA_CPU_NAME") or (higher or [best])[-1]
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return best
    for name in higher[: higher.index(cap) + 1] if cap in higher else ():
        if not all(features.get(feature) for feature in _X86_LEVELS[name].split()):
            break
        best = name
    return best


def target(name: str) -> Any:
    """Return LLVM's description of a level, as suits code that is loaded into a running process."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    found = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(found.name[:3], "default")
    return found.create_target_machine(name, opt=3, reloc=relocation, jit=True)


def _kept(value: Any) -> Any:
    """Never free this. Builtins point into it, and at exit they can outlive this module."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
    return value


@functools.cache
def _engine() -> Any:
    for name in _PYTHON:
        address = ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
        llvm.add_symbol(f"gpumorph_{name}", address)
    for value in (np.ndarray, TypeError):
        llvm.add_symbol(f"gpumorph_{value.__name__}", id(value))
    return _kept(llvm.create_mcjit_compiler(llvm.parse_assembly(""), target(levels()[0])))


def load(code: bytes, symbol: str) -> Callable[..., Any]:
    """Return the entry of some object code as a builtin, whose call costs a tenth of ctypes'."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    definition = _Definition(symbol.encode(), engine.get_function_address(symbol), _FASTCALL)
    if not definition.entry:
        raise RuntimeError(f"the object code has no {symbol}")
    _kept(definition)
    new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    return new(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), None, None)
