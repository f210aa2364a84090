"""Hides the real cupyx, which Dask looks for and which cannot work with the simulated CuPy."""
