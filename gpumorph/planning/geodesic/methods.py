"""Which algorithm serves a reconstruction."""

import numpy as np

from gpumorph.planning.window import Window

RECONSTRUCTIONS = ("hybrid", "queue", "sequential")


def choose(backend: str, method: str, window: Window, dtype: np.dtype) -> tuple[str, str]:
    """Return the method of a reconstruction, and the reason."""
    offered = dict.fromkeys(RECONSTRUCTIONS, "sweeps do the bulk, and a queue the winding paths")
    if dtype.kind == "b" and backend == "cpu":
        offered = {"bitpacked": "a mask is flooded 64 pixels at a time", **offered}
    elif dtype.kind == "b" and backend == "cuda" and window.is_symmetric:
        offered = {"union_find": "its launches do not depend on the paths' length", **offered}
    if method == "auto":
        return next(iter(offered.items()))
    if method not in offered:
        raise ValueError(
            f"method {method!r} does not apply to this reconstruction of a {dtype} image on the "
            f"{backend} backend; use 'auto' or one of {', '.join(map(repr, offered))}"
        )
    return method, "asked for"
