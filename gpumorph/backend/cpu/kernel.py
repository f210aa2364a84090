"""Declaring kernels. Their source, in kernels/, is not imported until one must be compiled."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import loading
from gpumorph.backend import modules
from gpumorph.backend.cpu.kernels.constants import BYTES
from gpumorph.backend.cpu.native.declaration import KernelSignature

WIDTHS = (1, 2, 4, 8)  # the bytes in a key

_KERNELS: dict[str, "Kernel"] = {}


class Kernel(KernelSignature):
    """A function in kernels/ that is compiled for each width of key, when that is first used.

    `KernelSignature` explains `source` and `parameters`. `widths` are all the widths that the
    kernel serves. Ordinary calls reach only the `usual` widths, which are compiled into the
    package; by default those are all. `variant` is a suffix for the name of a second kernel with
    the same source.

    ``kernel.compiled(width)`` returns the function to call.
    """

    def __init__(
        self,
        source: str,
        *parameters: Any,
        widths: tuple[int, ...] = WIDTHS,
        usual: tuple[int, ...] | None = None,
        variant: str = "",
    ) -> None:
        super().__init__(source + variant, source, parameters)
        self.widths = widths
        self.usual = widths if usual is None else usual
        self.compiled = functools.cache(self._compiled)
        _KERNELS[self.name] = self

    def _compiled(self, width: int) -> Callable[..., Any]:
        with loading.undisturbed():
            from gpumorph.backend.cpu.native import store

        if width not in self.widths:
            raise ValueError(f"{self.name} is declared for widths {self.widths}, not {width}")
        return store.function(self, width)


def declared() -> dict[str, Kernel]:
    """Return every kernel, by its name."""
    modules.import_all("gpumorph.backend.cpu", leaving=("kernels", "native"))
    return _KERNELS


def record(*fields: str) -> np.dtype:
    """Return the dtype of a record of named 64-bit integers, in which a kernel takes arguments."""
    return np.dtype([(field, np.int64) for field in fields])


def pack(dtype: np.dtype, **values: int) -> np.ndarray:
    """Return a one-element array of a `record`, with every field given."""
    assert dtype.names is not None
    return np.array([tuple(values[name] for name in dtype.names)], dtype)


def whole(count: int, width: int) -> int:
    """Round a number of elements, each of `width` bytes, up to whole vectors."""
    return count + -count % (BYTES // width)
