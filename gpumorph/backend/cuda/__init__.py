"""The CUDA backend: the kernels in kernels/, compiled by NVRTC and launched through CuPy.

`probe` tells whether it can run; every other module here imports CuPy.
"""
