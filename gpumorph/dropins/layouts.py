"""How the originals allocate their results. Each of these returns such an array, still empty.

A program may count on the memory order, as when it hands a result to C or takes a flat view of it.
Each function takes the image as the program gave it, which may be of a subclass such as `memmap`.
"""

from collections.abc import Callable

import numpy as np

Layout = Callable[[np.ndarray, np.dtype], np.ndarray]


def in_c_order(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.empty(image.shape, dtype)


def like_the_image(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.empty_like(image, dtype)


def as_a_copy(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The `copy` method of an array gives C order, and keeps its class."""
    return np.empty_like(image, dtype, order="C")


def as_a_ufunc(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.empty_like(image, dtype, subok=False)


def as_padded(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`numpy.pad` keeps Fortran's order, and turns any other into C's."""
    return np.empty(image.shape, dtype, order="F" if image.flags.fnc else "C")
