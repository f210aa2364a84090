"""The kernels' source. But for `constants`, it is imported only to compile one, and needs Numba."""
