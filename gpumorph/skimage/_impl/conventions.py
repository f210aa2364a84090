"""What scikit-image's drop-ins share: reading arrays, storing results, and neighbourhoods."""

import functools
import sys
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls.function import Translation
from gpumorph.dropins.reading import plain
from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint


class _Deprecated:
    def __repr__(self) -> str:
        return "<DEPRECATED>"


# The default of a deprecated parameter, which shows that the caller has not given that parameter
DEPRECATED: Any = _Deprecated()


def read(value: Any) -> tuple[ModuleType, Array]:
    """Return NumPy or CuPy, and the value as an array of theirs."""
    if type(value) is np.ndarray:
        return np, value
    if arrays.on_device(value):
        return sys.modules["cupy"], value
    return np, libraries.to_host("image", plain(value))


def as_array(value: Any) -> Array:
    """Return the value as an array of NumPy's or CuPy's."""
    _, array = read(value)
    return array


def beside(image: Array, value: Any) -> Array:
    """Return another array in an image's memory."""
    return arrays.beside(as_array(value), image)


def into(out: Any, result: Array) -> Array:
    """Return a result, or store it in an array of any dtype and return that."""
    if out is None or out is result:
        return result
    if out.shape != result.shape:
        raise ValueError(f"out must have the shape {result.shape}, got {out.shape}")
    if arrays.on_device(out):
        arrays.assign(out, result)
    else:
        out[...] = libraries.to_host("image", result)
    return out


def number(value: Array) -> Any:
    """Return an array of one element as a NumPy scalar."""
    return value if isinstance(value, np.generic) else libraries.to_host("image", value)[()]


def neighbourhood(footprint: Any, connectivity: int | None, rank: int) -> Footprint:
    """Return the neighbours, by default all, from either argument."""
    if footprint is None:
        return neighbours(rank, rank if connectivity is None else steps(connectivity, rank))
    cells = libraries.to_host("footprint", footprint) != 0
    if cells.ndim != rank:
        raise ValueError("number of dimensions in image and footprint do not match")
    if not all(length % 2 for length in cells.shape):
        raise ValueError("footprint size must be odd along all dimensions")
    return with_origin(cells, tuple(length // 2 for length in cells.shape))


def with_origin(cells: np.ndarray, origin: tuple[int, ...]) -> Footprint:
    """Return a footprint that includes its origin. This sets that cell in the given array."""
    cells[origin] = True
    return Footprint(cells, origin)


def steps(connectivity: int, rank: int) -> int:
    """Return a connectivity within the range from 1 to the rank, to which SciPy clips it."""
    return min(max(int(connectivity), 1), rank)


def deprecated(since: str, until: str, instead: str) -> Callable[[Translation], Translation]:
    """Warn at each call, as scikit-image does."""

    def decorate(function: Translation) -> Translation:
        message = (
            f"`{function.__name__}` is deprecated since version {since} and will be removed in "
            f"version {until}. Use `skimage.morphology.{instead}` instead."
        )

        @functools.wraps(function)
        def run(*args: Any, **kwargs: Any) -> Any:
            warnings.warn(message, FutureWarning, stacklevel=2)
            return function(*args, **kwargs)

        return run  # type: ignore[return-value]

    return decorate
