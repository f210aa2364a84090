"""Which algorithm serves an erosion or a dilation."""

from typing import NamedTuple

import numpy as np

from gpumorph.planning.plan import Line, Stage
from gpumorph.planning.window import Window


class Choice(NamedTuple):
    method: str
    window: Window
    chain: tuple[Stage, ...]
    why: str


def choose(
    backend: str, method: str, window: Window, shape: tuple[int, ...], dtype: np.dtype, mode: str
) -> Choice:
    """Return the method asked for, or for "auto" the cheapest that applies."""
    applicable = ["van_herk", "direct"] if window.is_flat_box else ["direct"]
    if method != "auto" and method not in applicable:
        raise ValueError(
            f"method {method!r} does not apply to this footprint and a {dtype} image on the "
            f"{backend} backend; use 'auto' or one of {', '.join(map(repr, applicable))}"
        )
    window = window.folded(shape, mode)
    if method != "direct" and "van_herk" in applicable:
        return Choice("van_herk", window, (), "a box, whose cost does not depend on its size")
    chain = (Stage(Line((0,) * len(shape), 1), np.argwhere(window.dense())),)
    return Choice("direct", window, chain, f"reads each of the {window.area} cells")
