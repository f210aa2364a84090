"""``skimage.feature``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.peaks import peak_local_max

__all__ = ["peak_local_max"]

__getattr__, __dir__ = handover.the_rest("skimage.feature", globals())
