"""A simulated CUDA device behind as much of CuPy's surface as gpumorph and its tests need.

With this package's parent folder on ``PYTHONPATH``, the real backend runs the kernels' machine
code. It is stricter than CuPy, and it measures no time. ../README.md lists what it checks.
"""

from cupy import _routines, cuda, fft, simulator
from cupy._array import (
    array,
    asarray,
    ascontiguousarray,
    asnumpy,
    concatenate,
    empty,
    from_dlpack,
    ndarray,
    zeros,
)
from cupy._memory import Pool as get_default_memory_pool
from cupy._module import RawKernel, RawModule

globals().update({name: _routines.routine(name) for name in _routines.NAMES})

# Dask registers these by name. Nothing here calls them.
take = tensordot = None

__version__ = "14.2.0+simulated"  # `accelerate` serves only the versions that it knows.

__all__ = [
    "RawKernel",
    "RawModule",
    "array",
    "asarray",
    "ascontiguousarray",
    "asnumpy",
    "concatenate",
    "cuda",
    "empty",
    "fft",
    "from_dlpack",
    "get_default_memory_pool",
    "ndarray",
    "simulator",
    "zeros",
]
