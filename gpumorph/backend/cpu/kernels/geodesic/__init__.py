"""The kernels of reconstruction."""
