"""Declaring kernels and launching them. CuPy checks no argument, so this does."""

from dataclasses import dataclass
from typing import Any

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import loader
from gpumorph.planning.tiles import SHARED_BYTES

WARP, THREADS = 32, 256
WIDTHS = (8, 16, 32, 64)

MAX_RESIDENT_BLOCKS = 2048  # more than any GPU runs at once
_MAX_BLOCKS = 2**31 - 1


@dataclass(frozen=True)
class Pointer:
    """A parameter that takes a contiguous device array with elements of this many bytes."""

    itemsize: int | str  # or "key" or "word", for the kernel's own width
    optional: bool = False


KEYS, WORDS = Pointer("key"), Pointer("word")
INT, LONG = np.dtype(np.int32), np.dtype(np.int64)

KERNELS: list["Kernel"] = []


def struct(*fields: str | tuple[str, np.dtype, int]) -> np.dtype:
    """Return the dtype of a struct of 64-bit integers, which has no padding to get wrong."""
    return np.dtype([(field, LONG) if isinstance(field, str) else field for field in fields])


def pack(dtype: np.dtype, **values: Any) -> np.ndarray:
    """Return a struct with every field given, as the array that CuPy passes by value."""
    assert dtype.names is not None
    packed = np.zeros(1, dtype)
    for name in dtype.names:
        if isinstance(value := values[name], list):
            packed[name][0, : len(value)] = value
        else:
            packed[name] = value
    return packed


def word_bytes(bits: int) -> int:
    return 8 if bits == 64 else 4


def blocks_for(threads: int) -> int:
    return -(-threads // THREADS)


def blocks_over(items: int) -> int:
    """Return the blocks for a kernel whose threads stride over any number of items."""
    return min(blocks_for(items), MAX_RESIDENT_BLOCKS)


class Kernel:
    """A kernel template, whose one argument is the width of a pixel in bits."""

    def __init__(
        self,
        file: str,
        name: str,
        *parameters: Pointer | np.dtype,
        widths: tuple[int, ...] = WIDTHS,
    ) -> None:
        self.file, self.name, self.parameters, self.widths = file, name, parameters, widths
        KERNELS.append(self)

    def expression(self, bits: int) -> str:
        if bits not in self.widths:
            raise ValueError(f"{self.name} is declared for widths {self.widths}, not {bits}")
        return f"{self.name}<{bits:d}>"

    def launch(
        self,
        bits: int,
        blocks: int,
        *arguments: Any,
        block: tuple[int, ...] = (THREADS,),
        shared: int = 0,
    ) -> None:
        """Queue the kernel on the current device and stream."""
        if not 1 <= blocks <= _MAX_BLOCKS or shared > SHARED_BYTES:
            raise ValueError(f"{self.name} cannot run {blocks} blocks with {shared} shared bytes")
        device = cupy.cuda.runtime.getDevice()
        typed = tuple(
            self._typed(parameter, argument, bits, device)
            for parameter, argument in zip(self.parameters, arguments, strict=True)
        )
        function = loader.function(self.file, self.expression(bits), device)
        function((blocks,), block, typed, shared_mem=shared)

    def _typed(self, parameter: Pointer | np.dtype, argument: Any, bits: int, device: int) -> Any:
        if isinstance(parameter, np.dtype):
            if parameter.names is None:
                return parameter.type(argument)  # Raises where a Python integer does not fit.
            if argument.dtype == parameter and argument.shape == (1,):
                return argument
        elif argument is None and parameter.optional:
            return None
        else:
            sizes: dict[int | str, int] = {"key": max(bits // 8, 1), "word": word_bytes(bits)}
            if (
                isinstance(argument, cupy.ndarray)
                and argument.itemsize == sizes.get(parameter.itemsize, parameter.itemsize)
                and is_plain(argument)
                and argument.device.id == device
            ):
                return argument
        raise TypeError(f"{self.name} on device {device} cannot take {argument!r} as {parameter}")


def is_plain(array: Array) -> bool:
    """Tell whether a kernel can take the array as a pointer."""
    return array.flags.c_contiguous and array.data.ptr % array.itemsize == 0
