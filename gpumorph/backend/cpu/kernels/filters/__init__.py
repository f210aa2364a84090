"""The kernels of erosion and dilation."""
