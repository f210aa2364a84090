"""RawModule, and launches that are checked against the kernel's real signature."""

import ctypes
import functools
import math
import threading

import numpy as np

from cupy import _compiler, _streams, cuda, simulator
from cupy._array import ndarray
from cupy._memory import use
from cupy._models import MODEL
from cupy.simulator import Fault

_GRID_LIMITS, _BLOCK_LIMITS = (2**31 - 1, 65535, 65535), (1024, 1024, 64)
_SHARED_BY_DEFAULT, _PARAMETER_LIMIT, _REGISTERS = 48 * 1024, 4096, 2**16
_RESIDENT_WARPS = 2048  # in the whole device

_one_at_a_time = threading.Lock()


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("program", "constants", "arrays", "counts")),
        *((name, ctypes.c_uint64) for name in ("array_count", "constant_bytes")),
        *((name, ctypes.c_uint64) for name in ("first_shared", "shared_bytes")),
        *((name, ctypes.c_uint64) for name in ("registers", "seed", "counting", "cooperative")),
        *((name, ctypes.c_uint64 * 3) for name in ("grid", "block")),
        *((name, ctypes.c_uint64) for name in ("span", "trips", "hottest", "failed_at")),
        ("error", ctypes.c_char * 256),
    )


class RawModule:
    def __init__(self, code, *, options=(), enable_cooperative_groups=False):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code, self._options, self._cooperative = code, options, enable_cooperative_groups

    def get_function(self, name):
        return RawKernel(name, _compiler.kernel(self._code, self._options, name), self._cooperative)


class RawKernel:
    def __init__(self, name, kernel, cooperative):
        self._cooperative = cooperative
        self._name, self._kernel, self._device = name, kernel, cuda.Device().id
        self._most_dynamic = _SHARED_BY_DEFAULT - kernel.shared

    @property
    def max_dynamic_shared_size_bytes(self):
        return self._most_dynamic

    @max_dynamic_shared_size_bytes.setter
    def max_dynamic_shared_size_bytes(self, size):
        if size + self._kernel.shared > cuda.Device().attributes["MaxSharedMemoryPerBlockOptin"]:
            raise Fault(f"{self._name}: more shared memory than the device has")
        self._most_dynamic = size

    def __call__(self, grid, block, args, *, shared_mem=0):
        try:
            grid = _extent("grid", grid, _GRID_LIMITS)
            block = _extent("block", block, _BLOCK_LIMITS)
            constants = self._checked(grid, block, args, shared_mem)
        except Fault as fault:
            raise Fault(f"{self._name}: {fault}") from None
        kinds = (parameter.kind for parameter in self._kernel.parameters)
        given = [(a, k) for a, k in zip(args, kinds, strict=True) if isinstance(a, ndarray)]
        given.sort(key=lambda pair: pair[1] != "W")
        spans = np.array([(a.data.ptr, a.nbytes, kind == "W") for a, kind in given], np.uint64)
        # Like a GPU, queued work keeps no array alive.
        chunks = [array._memory.chunk for array, _ in given]
        work = functools.partial(self._run, grid, block, constants, spans, chunks, shared_mem)
        cuda.get_current_stream()._queue(work)

    def _checked(self, grid, block, args, shared):
        """Return the constants of a launch that a GPU would accept."""
        kernel = self._kernel
        if cuda.Device().id != self._device:
            raise Fault("launched on a device that it was not loaded on")
        if math.prod(block) > min(kernel.most_threads, _REGISTERS // kernel.registers):
            raise Fault(f"block {block} has more than {kernel.most_threads} threads")
        if not 0 <= shared <= self._most_dynamic:
            raise Fault(f"more than {self._most_dynamic} bytes of dynamic shared memory")
        if self._cooperative and math.prod(grid) * -(-math.prod(block) // 32) > _RESIDENT_WARPS:
            raise Fault("a cooperative launch has more blocks than the device holds at once")
        if len(args) != len(kernel.parameters):
            raise Fault(f"takes {len(kernel.parameters)} arguments, got {len(args)}")
        packed = b""
        for number, (parameter, argument) in enumerate(zip(kernel.parameters, args, strict=True)):
            packed += bytes(-len(packed) % parameter.alignment)
            packed += self._value(number, parameter, argument).tobytes()
        if len(packed) > _PARAMETER_LIMIT:
            raise Fault("more than 4 KiB of arguments")
        start = np.array([*block, *grid], np.uint32).tobytes().ljust(MODEL.first_parameter, b"\0")
        return start + packed + kernel.constants[MODEL.first_parameter + len(packed) :]

    def _value(self, number, parameter, argument):
        """Return what CuPy would pass, if it is what the kernel takes."""
        if parameter.kind in "RW":
            if argument is None:
                return np.zeros(1, np.uint64)
            if not isinstance(argument, ndarray):
                raise Fault(f"argument {number} must be a device array, not a host value")
            if not argument.flags.c_contiguous:
                raise Fault(f"argument {number} is not contiguous")
            if argument.device.id != self._device:
                raise Fault(f"argument {number} is on another device")
            if parameter.element not in (0, argument.itemsize):  # A void pointer takes any.
                raise Fault(f"argument {number} must have elements of {parameter.element} bytes")
            return np.array([argument.data.ptr], np.uint64)
        value = None if isinstance(argument, ndarray) else np.array(argument)
        kinds, size = parameter.kind.replace("i", "biu"), parameter.size
        if (
            value is None
            or value.nbytes != size
            or value.size != 1
            or value.dtype.kind not in kinds
        ):
            raise Fault(f"argument {number} must be a value of {size} bytes, got {argument!r}")
        return value

    def _run(self, grid, block, constants, spans, chunks, shared):
        kernel = self._kernel
        use(chunks)
        _streams.note_a_kernel()
        counts = np.zeros((len(kernel.instructions), 5), np.uint64)
        constants = np.frombuffer(constants, np.uint8)
        tables = (table.ctypes.data for table in (kernel.instructions, constants, spans, counts))
        shared += kernel.shared + (-kernel.shared % 16 if shared else 0)
        sizes = len(spans), len(constants), MODEL.first_shared, shared, kernel.registers
        with _one_at_a_time:
            seed = simulator._next_seed()
            how = bool(simulator._traces), self._cooperative
            launch = _Launch(*tables, *sizes, seed, *how, grid, block)
            _compiler.device().sim_launch(ctypes.byref(launch))
        if launch.error:
            file, line = kernel.lines[kernel.instructions["line"][launch.failed_at]]
            raise Fault(f"{self._name}: {launch.error.decode()}, at {file}:{line}")
        stream = cuda.get_current_stream().ptr
        fitting = _fitting(kernel.registers, math.prod(block), shared)
        run = simulator.Run(math.prod(grid), fitting, launch.span, launch.trips, launch.hottest)
        simulator._executed(self._name, self._device, stream, run, kernel, counts)


def _fitting(registers, threads, shared):
    """Return how many blocks a multiprocessor holds.

    Each of its four quarters gives out registers to warps by 8 for a thread. A block takes shared
    memory by 128 bytes, and some more for the driver.
    """
    warps = 4 * (_REGISTERS // 4 // (32 * (registers + -registers % 8)))
    by_warps = min(warps, MODEL.warps) // -(-threads // 32)
    shared_taken = shared + -shared % 128 + MODEL.driver_shared
    by_memory = MODEL.shared // max(shared_taken, 1)
    return min(by_warps, by_memory, MODEL.blocks)


def _extent(name, sizes, limits):
    if not isinstance(sizes, tuple) or not 1 <= len(sizes) <= 3:
        raise Fault(f"{name} must be a tuple of one to three sizes")
    sizes = (*sizes, 1, 1)[:3]
    if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=True)):
        raise Fault(f"{name} {sizes} is not within 1 and {limits}")
    return sizes
