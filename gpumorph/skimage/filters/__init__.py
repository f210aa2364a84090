"""``skimage.filters``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.smoothing import median
from gpumorph.skimage.filters import rank as rank

__all__ = ["median"]

__getattr__, __dir__ = handover.the_rest("skimage.filters", globals())
