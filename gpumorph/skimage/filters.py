"""``skimage.filters``: the names in `__all__` are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.smoothing import median

__all__ = ["median"]

__getattr__, __dir__ = handover.the_rest("skimage.filters", globals())
