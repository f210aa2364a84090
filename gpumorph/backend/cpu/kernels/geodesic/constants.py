"""What the kernels of reconstruction and their callers must agree on. Numba is not imported."""

# The bits of a small image's `rim`, which select the axes whose two ends are seeds
RIM_X, RIM_Y, RIM_Z = (1 << bit for bit in range(3))
