"""Hides the real cupyx, which Dask looks for and which cannot work with the simulated CuPy.

`scipy.ndimage` here stands in for the functions that `accelerate(gpu=True)` takes over.
"""
