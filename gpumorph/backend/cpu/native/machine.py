"""The processors that kernels are compiled for, and making a Python function of object code."""

import ctypes
import functools
import os
import platform
import sys
from collections.abc import Callable
from typing import Any, TypeVar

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
# What object code depends on, beside the level. An entry reads an array's fields behind Python's
# object header, so the size of that header counts too.
PLATFORM = f"{sys.platform} {platform.machine().lower()} {object.__basicsize__}"

# An entry finds Python's functions and types under their names with this prefix.
PREFIX = "gpumorph_"
_PYTHON_FUNCTIONS = (
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "PyErr_SetString",
    "PyErr_Occurred",
    "PyLong_AsLongLong",
    "Py_BuildValue",
)
_METH_FASTCALL = 0x80

_Value = TypeVar("_Value")


class _MethodDefinition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("entry", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def levels() -> list[str]:
    """Return the levels of this architecture, from the one that every processor has upward."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        return list(_X86_LEVELS)
    return ["generic"]


@functools.cache
def level() -> str:
    """Return the highest level that this processor and its system support.

    If the variable NUMBA_CPU_NAME names a level, no higher level is used. If it holds any other
    name, such as "generic", the lowest level is used.
    """
    best, *higher = levels()
    cap = os.environ.get("NUMBA_CPU_NAME")
    if cap in higher:
        higher = higher[: higher.index(cap) + 1]
    elif cap:
        higher = []
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return best

    for name in higher:
        if not all(features.get(feature) for feature in _X86_LEVELS[name].split()):
            break
        best = name
    return best


def target(name: str) -> llvm.TargetMachine:
    """Return LLVM's description of a level, as suits code that is loaded into a running process."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    found = llvm.Target.from_triple(llvm.get_process_triple())
    # LLVM's loader needs these relocation models on x86 and PowerPC. Numba makes the same choice.
    relocation = {"x86": "static", "ppc": "pic"}.get(found.name[:3], "default")
    return found.create_target_machine(name, opt=3, reloc=relocation, jit=True)


def _immortal(value: _Value) -> _Value:
    """Keep an object from ever being freed, and return it.

    The kernels' builtins point into such objects, and at exit they can outlive this module.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
    return value


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    """Return the one engine that loads all object code, after giving LLVM the symbols of Python."""
    for name in _PYTHON_FUNCTIONS:
        address = ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
        llvm.add_symbol(PREFIX + name, address)
    for value in (np.ndarray, TypeError):
        llvm.add_symbol(PREFIX + value.__name__, id(value))

    # An engine cannot be made without a module and a target. It compiles nothing, though, so an
    # empty module and the lowest level serve for code of any level.
    empty_module = llvm.parse_assembly("")
    lowest_level = target(levels()[0])
    return _immortal(llvm.create_mcjit_compiler(empty_module, lowest_level))


def load(code: bytes, symbol: str) -> Callable[..., Any]:
    """Load object code, and return its function `symbol` as a Python builtin.

    Calling a builtin takes about a tenth of the time of calling the same code through ctypes.
    """
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(symbol)
    if not address:
        raise RuntimeError(f"the object code has no {symbol}")

    definition = _immortal(_MethodDefinition(symbol.encode(), address, _METH_FASTCALL))
    # PyCFunction_NewEx takes the definition, and the builtin's self and module, which are null.
    pointer = ctypes.c_void_p
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, pointer, pointer, pointer)
    new_builtin = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    return new_builtin(ctypes.addressof(definition), None, None)
