"""``skimage.restoration``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.smoothing import rolling_ball

__all__ = ["rolling_ball"]

__getattr__, __dir__ = handover.the_rest("skimage.restoration", globals())
