"""Packages that a machine may lack.

The tests need pytest, Hypothesis, and scikit-image for its pictures and its answers. A test that
needs any other package is skipped without it.
"""

import functools
import importlib
import importlib.util

import pytest

PACKAGES = (
    "array_api_strict",
    "cv2",
    "dask",
    "distributed",
    "edt",
    "h5py",
    "hatchling",
    "jax",
    "kornia",
    "mypy",
    "netCDF4",
    "pandas",
    "skan",
    "torch",
    "tqdm",
    "xarray",
    "zarr",
)


@functools.cache
def missing():
    return [name for name in PACKAGES if importlib.util.find_spec(name) is None]


def module(name):
    """Import a module. If its package is missing, the first use of the result skips the test."""
    if name.partition(".")[0] in missing():
        return _Missing(name)
    return importlib.import_module(name)


class _Missing:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith(("_", "pytest")):  # pytest looks for fixtures and marks everywhere.
            raise AttributeError(attribute)
        pytest.skip(f"{self._name} is not installed")


def in_chunks(image, chunks):
    """Return a list that holds the image as a Dask array, or an empty list without Dask.

    So a test can try a kernel in memory on any machine, and also in chunks where Dask exists.
    """
    if "dask" in missing():
        return []
    return [module("dask.array").from_array(image, chunks)]
