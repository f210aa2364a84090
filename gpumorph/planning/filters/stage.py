"""The parts into which a flat window is taken apart."""

from typing import NamedTuple

import numpy as np


class Line(NamedTuple):
    """The offsets ``i * step`` for i below `length`. The first non-zero entry of `step` is > 0."""

    step: tuple[int, ...]
    length: int


class Stage(NamedTuple):
    """One link of a chain, which is how kernels take a window apart.

    A chain keeps one table, at first the extended image. Each stage replaces the table by its
    running extreme along `line`, then folds the table's values at `taps` into the result.
    """

    line: Line
    taps: np.ndarray  # one row per tap: its index into the window
