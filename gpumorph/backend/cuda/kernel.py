"""Declaring kernels and their parameters. CuPy checks no argument, so a declaration does."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumorph.arrays import MAX_RANK
from gpumorph.backend import modules
from gpumorph.backend.keys import MODES
from gpumorph.integers import ceil_div

WARP = 32  # threads
THREADS = 256  # in a block, unless a launch says otherwise
WIDTHS = (8, 16, 32, 64)  # of a pixel, in bits
MAX_RESIDENT_BLOCKS = 2048  # more than any GPU runs at once

_IN_EVERY_FILE = {
    "WARP": WARP,
    "THREADS": THREADS,
    "MAX_RANK": MAX_RANK,
    # A kernel cannot tell the mode "ignore" from "constant", so that mode needs no name.
    **{mode.upper(): number for mode, number in MODES.items() if mode != "ignore"},
}


@dataclass(frozen=True)
class Pointer:
    """A parameter that takes a contiguous device array, or None if it is `optional`.

    `itemsize` is the bytes of an element, or "any". It may also follow the variant's width: "key"
    is a pixel, "word" is the 32 or 64 bits that pixels are packed into, and "entry" is a byte for
    a packed mask and otherwise a word.
    """

    itemsize: int | str
    optional: bool = False

    def accepts(self, argument: Any, bits: int) -> bool:
        """Tell whether an argument suits this parameter of the variant with this width."""
        if argument is None:
            return self.optional
        if isinstance(argument, np.ndarray):
            return False
        by_width: dict[int | str, int] = {
            "any": argument.itemsize,
            "key": max(bits // 8, 1),
            "word": word_bytes(bits),
            "entry": 1 if bits == 1 else word_bytes(bits),
        }
        return argument.itemsize == by_width.get(self.itemsize, self.itemsize)


ANY = Pointer("any")  # The kernel is told the width by another argument.
KEYS = Pointer("key")
WORDS = Pointer("word")
INT = np.dtype(np.int32)
LONG = np.dtype(np.int64)
_INTS = np.iinfo(np.int32)

_MODULES: list["Module"] = []

# A constant that does not tell variants apart: a number, or a function of the variant's values.
Given = int | float | Callable[..., int]


class Module:
    """A file of kernels, and the constants that Python defines for it.

    The file is compiled once for each variant. A variant is one of the `widths`, which becomes the
    constant BITS, followed by a value for each constant that is given as a sequence. A constant
    that is given as one number is the same in every variant. A constant that is given as a function
    follows from the variant, whose values are the function's arguments. A launch names neither.
    """

    def __init__(
        self, file: str, widths: Sequence[int] = WIDTHS, **more: Given | Sequence[int]
    ) -> None:
        self.file = file
        self.constants = {"BITS": widths}
        self._given: dict[str, Given] = dict(_IN_EVERY_FILE)
        for name, values in more.items():
            if isinstance(values, Sequence):
                self.constants[name] = values
            else:
                self._given[name] = values
        self.kernels: list[Kernel] = []
        _MODULES.append(self)

    def kernel(self, name: str, *parameters: Pointer | np.dtype) -> "Kernel":
        """Declare one of the file's kernels. A number or a struct is given by its dtype."""
        kernel = Kernel(self, name, parameters)
        self.kernels.append(kernel)
        return kernel

    def variants(self) -> list[tuple[int, ...]]:
        return list(itertools.product(*self.constants.values()))

    def prelude(self, variant: tuple[int, ...]) -> str:
        """Return the lines that make one variant of the file."""
        if variant not in self.variants():
            raise ValueError(f"{self.file} is declared for {self.constants}, not {variant}")
        values: dict[str, float] = dict(zip(self.constants, variant, strict=True))
        for name, given in self._given.items():
            values[name] = given(*variant) if callable(given) else given
        return "".join(_definition(name, value) for name, value in values.items())


def _definition(name: str, value: float) -> str:
    """Return the line that defines a constant. Nothing but a number may enter a kernel's source."""
    if isinstance(value, float) and math.isfinite(value):
        defined = f"double {name} = {value.hex()}"  # A hexadecimal literal is exact.
    elif isinstance(value, int | np.integer) and _INTS.min <= value <= _INTS.max:
        defined = f"int {name} = {value:d}"
    else:
        raise ValueError(f"{name} must be a 32-bit integer or a finite float, not {value!r}")
    # Without the attribute, the compiler warns of each constant that a file does not use.
    return f"[[maybe_unused]] constexpr {defined};\n"


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function of a `Module`, and the types of its parameters."""

    module: Module
    name: str
    parameters: tuple[Pointer | np.dtype, ...]

    def typed(self, bits: int, arguments: Sequence[Any]) -> list[Any]:
        """Return the arguments with each number in its parameter's type, or refuse them."""
        typed = []
        for parameter, argument in zip(self.parameters, arguments, strict=True):
            if isinstance(parameter, Pointer):
                suits = parameter.accepts(argument, bits)
            elif parameter.names is None:
                argument = parameter.type(argument)  # NumPy raises unless the number fits.
                suits = True
            else:  # a struct, as `pack` returns it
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
    """Return a 64-bit field of a `struct` for each word of `names`."""
    return dict.fromkeys(names.split(), LONG)


def ints(names: str) -> dict[str, np.dtype]:
    """Return a 32-bit field of a `struct` for each word of `names`."""
    return dict.fromkeys(names.split(), INT)


def pack(dtype: np.dtype, **values: Any) -> np.ndarray:
    """Return a struct with every field given, as the array that CuPy passes by value.

    A list fills the start of an array field, and the rest of that field is 0.
    """
    assert dtype.names is not None
    packed = np.zeros(1, dtype)
    for name in dtype.names:
        value = values[name]
        if not isinstance(value, list):
            packed[name] = value
        elif value:
            packed[name][0, : len(value)] = value
    return packed


DIVISOR = struct(value=INT, multiplier=np.dtype(np.uint32), shift=INT)


def divisor(value: int) -> tuple[int, int, int]:
    """Return the fields of a `Divisor` of words.cuh, by which a kernel divides by `value`."""
    shift = (value - 1).bit_length()
    multiplier = 2**32 * (2**shift - value) // value + 1
    return value, multiplier, shift


def word_bytes(bits: int) -> int:
    """Return the size of the word into which pixels of this width are packed."""
    return 8 if bits == 64 else 4


def blocks_for(threads: int) -> int:
    """Return the blocks for a kernel that needs this many threads."""
    return ceil_div(threads, THREADS)


def blocks_over(items: int) -> int:
    """Return the blocks for a kernel whose threads stride over any number of items."""
    return min(blocks_for(items), MAX_RESIDENT_BLOCKS)
