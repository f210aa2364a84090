"""From a kernel's source to object code that needs nothing of Numba's."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence

import llvmlite.binding as llvm
import numba
import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.native import entry, machine
from gpumorph.backend.cpu.native.declaration import SHAPE, KernelSignature, Parameter, ReadOnly

# The functions of C's library that a kernel may call.
_FROM_C = ("memcpy", "memmove", "memset", "floor", "sqrt", "sqrtf")
# How the names start that object code may leave undefined: LLVM's own, the entry's, and C's.
_ALLOWED_PREFIXES = ("llvm.", machine.PREFIX, *_FROM_C)
# A user may have changed these settings of Numba's for their own functions. Other values than
# these would break the kernels, or would live on in the kernels' files.
_SETTINGS = {"DISABLE_JIT": 0, "BOUNDSCHECK": None, "DEBUGINFO_DEFAULT": 0}


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    """Apply `_SETTINGS` for a while, and then restore the user's."""
    numba.config.reload_config()
    theirs = {name: getattr(numba.config, name) for name in _SETTINGS}
    vars(numba.config).update(_SETTINGS)
    try:
        yield
    finally:
        vars(numba.config).update(theirs)


def objects(kernel: KernelSignature, width: int, symbol: str, levels: Sequence[str]) -> list[bytes]:
    """Return the kernel's code for each level of processor. Its entry is named `symbol`."""
    module, name = kernel.source.rsplit(".", 1)
    signature = tuple(_numba_type(parameter, width) for parameter in kernel.parameters)
    with _own_settings():
        source = importlib.import_module(f"gpumorph.backend.cpu.kernels.{module}")
        dispatcher = jit.helper(getattr(source, name))
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature]
        texts = compiled.library.get_llvm_str(), str(entry.module(compiled, symbol))
    return [_emitted(texts, symbol, machine.target(level)) for level in levels]


def _emitted(texts: Sequence[str], symbol: str, target: llvm.TargetMachine) -> bytes:
    """Link the LLVM assembly of a kernel and of its entry, optimise it, and return object code."""
    context = llvm.create_context()
    module, entry_module = (llvm.parse_assembly(text, context) for text in texts)
    module.link_in(entry_module)

    # With only the entry left to keep, Numba's handling of exceptions is optimised away.
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"

    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)

    for value in (*module.functions, *module.global_variables):
        if value.is_declaration and not value.name.startswith(_ALLOWED_PREFIXES):
            raise RuntimeError(f"{symbol} needs {value.name}, which only Numba has")
    return target.emit_object(module)


def _numba_type(parameter: Parameter, width: int) -> numba.types.Type:
    """Return Numba's type for an entry of `KernelSignature.parameters`."""
    if parameter is int:
        return numba.int64
    if isinstance(parameter, ReadOnly):
        return _numba_type(parameter.dtype, width).copy(readonly=True)
    if not isinstance(parameter, str):
        return numba.types.Array(numba.from_dtype(np.dtype(parameter)), 1, "C")
    if parameter == SHAPE:
        return numba.types.UniTuple(numba.int64, 3)
    key = numba.from_dtype(np.dtype(f"i{width}"))
    return numba.types.Array(key, 1, "C", readonly=parameter == "in")
