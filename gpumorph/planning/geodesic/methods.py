"""Which algorithm serves a reconstruction."""

import numpy as np

from gpumorph.planning.offer import Offer
from gpumorph.planning.window import Window


def choose(
    offer: Offer, method: str, window: Window, dtype: np.dtype, shape: tuple[int, ...]
) -> tuple[str, str]:
    """Return the method of a reconstruction, and the reason."""
    offered = offer.reconstructions(window, dtype, shape)
    if method == "auto":
        return next(iter(offered.items()))
    if method not in offered:
        raise ValueError(
            f"method {method!r} does not apply to this reconstruction of a {dtype} image on the "
            f"{offer.name} backend; use 'auto' or one of {', '.join(map(repr, offered))}"
        )
    return method, "asked for"
