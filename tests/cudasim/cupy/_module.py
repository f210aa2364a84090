"""RawModule, and launches that are checked against the kernel's real signature."""

import ctypes
import math
import threading

import numpy as np

from cupy import _compiler, cuda, simulator
from cupy._array import _use, ndarray
from cupy.simulator import Fault

_POINTER, _INTEGER, _FLOAT, _STRUCT = range(4)
_GRID_LIMITS, _BLOCK_LIMITS = (2**31 - 1, 65535, 65535), (1024, 1024, 64)
_SHARED_LIMIT, _PARAMETER_LIMIT = 48 * 1024, 4096

_one_at_a_time = threading.Lock()


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("entry", "values", "arrays")),
        *((name, ctypes.c_uint64) for name in ("array_count", "dynamic_bytes", "seed", "counting")),
        *((name, ctypes.c_uint64 * 3) for name in ("grid", "block")),
        *((name, ctypes.c_uint64) for name in ("bytes_used", "bytes_moved")),
        ("error", ctypes.c_char * 256),
    )


class RawModule:
    def __init__(self, code, *, options=(), name_expressions=None):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._names = code, name_expressions

    def get_function(self, name):
        if self._names is not None and name not in self._names:
            raise Fault(f"{name} is not among the module's name expressions")
        return _Function(self._code, name)


class _Function:
    def __init__(self, code, name):
        self._name, self._device = name, cuda.Device().id
        self._entry, self._parameters, self._most_threads = _compiler.kernel(code, name)

    def __call__(self, grid, block, args, *, shared_mem=0):
        try:
            used, moved = self._run(grid, block, args, shared_mem)
        except Fault as fault:
            raise Fault(f"{self._name}: {fault}") from None
        simulator._launched(self._name, self._device, cuda.get_current_stream().ptr, used, moved)

    def _run(self, grid, block, args, shared):
        if cuda.Device().id != self._device:
            raise Fault("launched on a device that it was not loaded on")
        grid, block = _extent("grid", grid, _GRID_LIMITS), _extent("block", block, _BLOCK_LIMITS)
        if math.prod(block) > self._most_threads:
            raise Fault(f"block {block} has more than {self._most_threads} threads")
        if not 0 <= shared <= _SHARED_LIMIT:
            raise Fault("more than 48 KiB of shared memory")
        if len(args) != len(self._parameters):
            raise Fault(f"takes {len(self._parameters)} arguments, got {len(args)}")
        values = [self._value(number, argument) for number, argument in enumerate(args)]
        if sum(value.nbytes for value in values) > _PARAMETER_LIMIT:
            raise Fault("more than 4 KiB of arguments")

        _use([argument for argument in args if isinstance(argument, ndarray)])
        addresses = np.array([value.ctypes.data for value in values], np.uintp)
        spans = [(a.data.ptr, a.nbytes, a.itemsize) for a in args if isinstance(a, ndarray)]
        arrays = np.array(spans, np.uintp)
        with _one_at_a_time:
            launch = _Launch(
                self._entry,
                addresses.ctypes.data,
                arrays.ctypes.data,
                len(spans),
                shared,
                simulator._next_seed(),
                bool(simulator._traces),
                grid,
                block,
            )
            _compiler.device().sim_launch(ctypes.byref(launch))
        if launch.error:
            raise Fault(launch.error.decode())
        return launch.bytes_used, launch.bytes_moved

    def _value(self, number, argument):
        """Return the bytes that CuPy would pass, if they are what the kernel takes."""
        kind, size = self._parameters[number]
        if kind == _POINTER:
            if argument is None:
                return np.zeros(1, np.uintp)
            if not isinstance(argument, ndarray):
                raise Fault(f"argument {number} must be a device array, not a host value")
            if not argument.flags.c_contiguous:
                raise Fault(f"argument {number} is not contiguous")
            if argument.device.id != self._device:
                raise Fault(f"argument {number} is on another device")
            if argument.itemsize != size:
                raise Fault(f"argument {number} must have elements of {size} bytes")
            return np.array([argument.data.ptr], np.uintp)
        value = None if isinstance(argument, ndarray) else np.array(argument)
        kinds = {_INTEGER: "biu", _FLOAT: "f", _STRUCT: "V"}[kind]
        if (
            value is None
            or value.nbytes != size
            or value.size != 1
            or value.dtype.kind not in kinds
        ):
            raise Fault(f"argument {number} must be a value of {size} bytes, got {argument!r}")
        return value


def _extent(name, sizes, limits):
    if not isinstance(sizes, tuple) or not 1 <= len(sizes) <= 3:
        raise Fault(f"{name} must be a tuple of one to three sizes")
    sizes = (*sizes, 1, 1)[:3]
    if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=True)):
        raise Fault(f"{name} {sizes} is not within 1 and {limits}")
    return sizes
