"""``skimage.color``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.colouring import label2rgb

__all__ = ["label2rgb"]

__getattr__, __dir__ = handover.the_rest("skimage.color", globals())
