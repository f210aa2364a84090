"""The CUDA backend: the kernels in kernels/, compiled by NVRTC and launched through CuPy.

`probe` tells whether it can run, and must not need CuPy for that. Most other modules import it.
"""
