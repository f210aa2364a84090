"""Which algorithm serves a reconstruction."""

import math

import numpy as np

from gpumorph.planning.window import Window

RECONSTRUCTIONS = ("hybrid", "queue", "sequential")
# The most grey pixels for which "auto" takes union-find. At 8 bytes a pixel, it then needs 1 GiB.
_MAX_MERGED = 2**27


def choose(
    backend: str, method: str, window: Window, dtype: np.dtype, shape: tuple[int, ...]
) -> tuple[str, str]:
    """Return the method of a reconstruction, and the reason."""
    # These are the methods that apply, each with its reason. "auto" takes the first.
    offered = dict.fromkeys(RECONSTRUCTIONS, "sweeps do the bulk, and a queue the winding paths")
    if dtype.kind == "b" and backend == "cpu":
        offered = {"bitpacked": "a mask is flooded 64 pixels at a time", **offered}
    elif backend == "cuda" and window.is_symmetric:
        union_find = {"union_find": "its launches do not depend on the paths' length"}
        needs_little_memory = dtype.kind == "b" or math.prod(shape) <= _MAX_MERGED
        offered = {**union_find, **offered} if needs_little_memory else {**offered, **union_find}

    if method == "auto":
        return next(iter(offered.items()))
    if method not in offered:
        raise ValueError(
            f"method {method!r} does not apply to this reconstruction of a {dtype} image on the "
            f"{backend} backend; use 'auto' or one of {', '.join(map(repr, offered))}"
        )
    return method, "asked for"
