"""Declaring kernels. Their source, in kernels/, is not imported until one must be compiled."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.cpu.kernels.constants import BYTES

WIDTHS = (1, 2, 4, 8)
SHAPE = "shape"  # A parameter that takes an array, and gets its last three lengths, led by ones.

_KERNELS: dict[str, "Kernel"] = {}


class ReadOnly(NamedTuple):
    """A parameter that takes a read-only array of a fixed dtype."""

    dtype: Any


class Kernel:
    """A function of flat arrays, compiled for each width of key that it has.

    `source` names its module in kernels/ and itself. `parameters` has one entry for each argument:
    "in" or "out" for an array of keys, the dtype of any other array, `SHAPE` or `int`. An array may
    have any shape, and any dtype of the right size. Ordinary calls reach the `usual` widths, which
    are compiled into the package.
    """

    def __init__(
        self,
        source: str,
        *parameters: Any,
        widths: tuple[int, ...] = WIDTHS,
        usual: tuple[int, ...] | None = None,
        variant: str = "",
    ) -> None:
        self.source, self.parameters, self.name = source, parameters, source + variant
        self.widths, self.usual = widths, widths if usual is None else usual
        self.compiled = functools.cache(self._compiled)
        _KERNELS[self.name] = self

    def _compiled(self, width: int) -> Callable[..., Any]:
        from gpumorph.backend.cpu.native import store

        if width not in self.widths:
            raise ValueError(f"{self.name} is declared for widths {self.widths}, not {width}")
        return store.function(self, width)


def declared() -> dict[str, Kernel]:
    """Return every kernel, by its name."""
    modules.import_all("gpumorph.backend.cpu", leaving=("kernels", "native"))
    return _KERNELS


def record(*fields: str) -> np.dtype:
    """Return the dtype of a kernel's named integer arguments."""
    return np.dtype([(field, np.int64) for field in fields])


def pack(dtype: np.dtype, **values: int) -> np.ndarray:
    """Return a one-element array of a `record`, with every field given."""
    assert dtype.names is not None
    return np.array([tuple(values[name] for name in dtype.names)], dtype)


def whole(count: int, width: int) -> int:
    """Round a number of elements, each `width` bytes, up to whole vectors."""
    return count + -count % (BYTES // width)
