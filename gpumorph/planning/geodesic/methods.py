"""Which algorithm serves a reconstruction."""

import math

import numpy as np

from gpumorph.planning.window import Window

RECONSTRUCTIONS = ("hybrid", "queue", "sequential")
# The most grey pixels for which "auto" takes union-find, whose 8 bytes for each are then 1 GiB.
_MAX_MERGED = 2**27


def choose(
    backend: str, method: str, window: Window, dtype: np.dtype, shape: tuple[int, ...]
) -> tuple[str, str]:
    """Return the method of a reconstruction, and the reason."""
    offered = dict.fromkeys(RECONSTRUCTIONS, "sweeps do the bulk, and a queue the winding paths")
    if dtype.kind == "b" and backend == "cpu":
        offered = {"bitpacked": "a mask is flooded 64 pixels at a time", **offered}
    elif backend == "cuda" and window.is_symmetric:
        labelling = {"union_find": "its launches do not depend on the paths' length"}
        is_lean = dtype.kind == "b" or math.prod(shape) <= _MAX_MERGED
        offered = labelling | offered if is_lean else offered | labelling
    if method == "auto":
        return next(iter(offered.items()))
    if method not in offered:
        raise ValueError(
            f"method {method!r} does not apply to this reconstruction of a {dtype} image on the "
            f"{backend} backend; use 'auto' or one of {', '.join(map(repr, offered))}"
        )
    return method, "asked for"
