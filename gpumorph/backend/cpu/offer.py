"""What the CPU backend offers the planner."""

import numpy as np

from gpumorph.backend.cpu.filters.prices import CpuPrices
from gpumorph.planning.offer import Offer, PassFormat, Shortcut, usual_reconstructions
from gpumorph.planning.window import Window


def _reconstructions(window: Window, dtype: np.dtype, shape: tuple[int, ...]) -> dict[str, str]:
    usual = usual_reconstructions(window, dtype, shape)
    if dtype.kind != "b":
        return usual
    return {"bitpacked": "a mask is flooded 64 pixels at a time", **usual}


OFFER = Offer(
    name="cpu",
    filters=CpuPrices(),
    reconstructions=_reconstructions,
    passes=PassFormat(stores_last_costs=False, has_binary_codes=True, reserves_planes=True),
    shortcuts=frozenset(Shortcut),
)
