"""A simulated CUDA device behind as much of CuPy's surface as gpumorph and its tests need.

With this package's parent folder on ``PYTHONPATH``, the real backend runs the real kernels. It
is stricter than CuPy, and it measures no time. docs/gpu.md lists what it checks.
"""

from cupy import cuda, fft, simulator
from cupy._array import array, asarray, ascontiguousarray, asnumpy, empty, ndarray, zeros
from cupy._module import RawModule

__version__ = "0+simulated"

__all__ = [
    "RawModule",
    "array",
    "asarray",
    "ascontiguousarray",
    "asnumpy",
    "cuda",
    "empty",
    "fft",
    "ndarray",
    "simulator",
    "zeros",
]
