"""Declaring kernels and their parameters. CuPy checks no argument, so a declaration does."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumorph.backend import modules
from gpumorph.integers import ceil_div

WARP = 32
THREADS = 256
WIDTHS = (8, 16, 32, 64)
MAX_RESIDENT_BLOCKS = 2048  # more than any GPU runs at once


@dataclass(frozen=True)
class Pointer:
    """A parameter that takes a contiguous device array with elements of this many bytes."""

    itemsize: int | str  # or "key", "word" or a table's "entry", for the kernel's own width
    optional: bool = False


ANY = Pointer("any")  # The kernel is told the width.
KEYS = Pointer("key")
WORDS = Pointer("word")
INT = np.dtype(np.int32)
LONG = np.dtype(np.int64)

_MODULES: list["Module"] = []


class Module:
    """A file of kernels, and the values that each of its constants may have. The first is BITS."""

    def __init__(self, file: str, widths: Sequence[int] = WIDTHS, **more: Sequence[int]) -> None:
        self.file = file
        self.constants = {"BITS": widths, **more}
        self.kernels: list[Kernel] = []
        _MODULES.append(self)

    def kernel(self, name: str, *parameters: Pointer | np.dtype) -> "Kernel":
        self.kernels.append(Kernel(self, name, parameters))
        return self.kernels[-1]

    def variants(self) -> list[tuple[int, ...]]:
        return list(itertools.product(*self.constants.values()))

    def prelude(self, variant: tuple[int, ...]) -> str:
        """Return the lines that make one variant of the file."""
        if variant not in self.variants():
            raise ValueError(f"{self.file} is declared for {self.constants}, not {variant}")
        pairs = zip(self.constants, variant, strict=True)
        return "".join(f"constexpr int {name} = {value:d};\n" for name, value in pairs)


@dataclass(frozen=True, eq=False)
class Kernel:
    module: Module
    name: str
    parameters: tuple[Pointer | np.dtype, ...]

    def typed(self, bits: int, arguments: Sequence[Any]) -> list[Any]:
        """Return the arguments with each number in its parameter's type, or refuse them."""
        sizes: dict[int | str, int] = {"key": max(bits // 8, 1), "word": word_bytes(bits)}
        sizes["entry"] = 1 if bits == 1 else sizes["word"]
        typed = []
        for parameter, argument in zip(self.parameters, arguments, strict=True):
            if isinstance(parameter, Pointer):
                itemsize = sizes.get(parameter.itemsize, parameter.itemsize)
                suits = (
                    parameter.optional
                    if argument is None
                    else itemsize in (argument.itemsize, "any")
                )
                suits &= not isinstance(argument, np.ndarray)
            elif parameter.names is None:
                suits, argument = True, parameter.type(argument)  # Raises unless it fits.
            else:
                suits = argument.dtype == parameter and argument.shape == (1,)
            if not suits:
                raise TypeError(f"{self.name} cannot take {argument!r} as {parameter}")
            typed.append(argument)
        return typed


def declared() -> list[Module]:
    """Return every file of kernels."""
    modules.import_all("gpumorph.backend.cuda")
    return _MODULES


def struct(**fields: np.dtype | tuple[np.dtype, Any]) -> np.dtype:
    """Return the dtype of a C struct. An array is given as its elements' dtype and its shape."""
    return np.dtype(list(fields.items()), align=True)


def longs(names: str) -> dict[str, np.dtype]:
    return dict.fromkeys(names.split(), LONG)


def ints(names: str) -> dict[str, np.dtype]:
    return dict.fromkeys(names.split(), INT)


def pack(dtype: np.dtype, **values: Any) -> np.ndarray:
    """Return a struct with every field given, as the array that CuPy passes by value."""
    assert dtype.names is not None
    packed = np.zeros(1, dtype)
    for name in dtype.names:
        if not isinstance(value := values[name], list):
            packed[name] = value
        elif value:
            packed[name][0, : len(value)] = value
    return packed


DIVISOR = struct(value=INT, multiplier=np.dtype(np.uint32), shift=INT)


def divisor(value: int) -> tuple[int, int, int]:
    """Return the fields of a `Divisor` of words.cuh."""
    shift = (value - 1).bit_length()
    return value, 2**32 * (2**shift - value) // value + 1, shift


def word_bytes(bits: int) -> int:
    return 8 if bits == 64 else 4


def blocks_for(threads: int) -> int:
    return ceil_div(threads, THREADS)


def blocks_over(items: int) -> int:
    """Return the blocks for a kernel whose threads stride over any number of items."""
    return min(blocks_for(items), MAX_RESIDENT_BLOCKS)
