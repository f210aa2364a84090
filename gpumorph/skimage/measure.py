"""``skimage.measure``: the names in `__all__` are gpumorph's, and the rest scikit-image's."""

from typing import Any

from gpumorph import handover
from gpumorph.skimage._impl.regions import label

__all__ = [
    "label",
]


def __getattr__(name: str) -> Any:
    found = globals()[name] = handover.theirs("skimage.measure", name)
    return found


def __dir__() -> list[str]:
    return sorted({*__all__, *handover.names("skimage.measure")})
