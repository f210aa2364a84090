"""Counting blocks: division and rounding of integers, upward. Arrays of them serve too."""

from typing import TypeVar

import numpy as np

Count = TypeVar("Count", int, np.ndarray)


def ceil_div(count: Count, size: int | np.ndarray) -> Count:
    """Return how many blocks of a size hold so many items."""
    return -(-count // size)


def round_up(count: Count, size: int | np.ndarray) -> Count:
    """Return the least multiple of a size that is at least the count."""
    return -(-count // size) * size
