"""Which algorithm serves a reconstruction, and when repeated steps go by the frontier."""

import numpy as np

from gpumorph.planning.window import Window

RECONSTRUCTIONS = ("hybrid", "queue", "sequential")
NAMES = (*RECONSTRUCTIONS, "bitpacked", "union_find")
MAX_FRONTIER_CELLS = 256
# A pixel on the frontier costs as much as a hundred in a whole-image step. So the frontier pays
# only once it has thinned out, which a mask's is from the start and a grey image's late.
_FRONTIER_REPEATS = {True: 128, False: 1024}


def frontier_applies(window: Window) -> bool:
    return window.heights is None and window.holds_origin and window.area <= MAX_FRONTIER_CELLS


def frontier_pays(window: Window, dtype: np.dtype, repeats: int) -> bool:
    return repeats >= _FRONTIER_REPEATS[dtype.kind == "b"] and frontier_applies(window)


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
