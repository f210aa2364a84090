"""The functions that take the calls of ``cupyx.scipy.ndimage`` and cuCIM, for `accelerate` alone.

Those libraries are the CUDA twins of SciPy and scikit-image, but their results are not always the
same. So each function here has its twin's signature and gives its twin's results. The declarations
come from reading the sources of the versions in `versions.SERVED`. In a `Difference`, "ours" is the
drop-in of `gpumorph.ndimage` or `gpumorph.skimage`, and an example also knows CuPy as `cp`.
"""
