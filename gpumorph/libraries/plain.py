"""NumPy's and CuPy's arrays, which the backends take as they are, and whatever NumPy can read."""

from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.interface import Guest


class Plain(Guest):
    """A NumPy or CuPy array, which is its own view."""

    @staticmethod
    def owns(value: Any) -> bool:
        return isinstance(value, np.ndarray | np.generic) or arrays.on_device(value)

    def borrow(self) -> Array:
        if arrays.on_device(self.source):
            return self.source
        if self.written and isinstance(self.source, np.ma.MaskedArray | np.generic):
            raise not_writable(self.name, self.source)
        _check_unmasked(self.name, self.source)
        return np.asarray(self.source)


class Readable(Guest):
    """A list, a picture or a dataset in a file. It is read at once, and written by assignment."""

    shows_memory = False

    @staticmethod
    def owns(value: Any) -> bool:
        return True

    def borrow(self) -> Array:
        name = self.name
        value = self.source
        if self.written:
            if not hasattr(value, "__setitem__") or not hasattr(value, "dtype"):
                raise not_writable(name, value)
            return np.empty(value.shape, value.dtype)

        if value is None:
            raise TypeError(
                f"{name} is None, as a failed read of a file often leaves it; give an array"
            )
        if hasattr(value, "toarray"):
            raise TypeError(f"{name} is sparse; make it dense with .toarray()")
        _check_unmasked(name, value)
        try:
            array = np.asanyarray(value)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
        _check_unmasked(name, array)
        return np.asarray(array)

    def release(self) -> None:
        if self.written:
            self.source[...] = self.view


def not_writable(name: str, value: Any) -> TypeError:
    """Return the error for an output that cannot take a result."""
    return TypeError(f"{name} must be an array that can be written to, got {type(value).__name__}")


def _check_unmasked(name: str, value: Any) -> None:
    """Refuse an array in which anything is masked, and nested lists of such."""
    if isinstance(value, list | tuple):
        # A list that starts with a number is taken to hold only numbers, and is not searched.
        if value and not isinstance(value[0], int | float):
            for item in value:
                _check_unmasked(name, item)
    elif isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise TypeError(
            f"{name} is a masked array, whose mask would be lost; call its .filled(value) first. "
            'Where an operator takes nan_policy="omit", use that with .astype(float).filled(np.nan)'
        )
