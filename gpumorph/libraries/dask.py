"""Dask's arrays. They have no view: `backend.chunked` makes tasks of a plan."""

import math
import sys
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.libraries.interface import Guest, is_a


class Chunked(Guest):
    """A Dask array. Dask's other collections are owned too, so that they get a clear error."""

    is_chunked = True
    obstacle = "it is a Dask array"

    @staticmethod
    def owns(value: Any) -> bool:
        return hasattr(value, "__dask_graph__")

    def borrow(self) -> None:
        name = self.name
        value = self.source
        if not is_a(value, "dask.array", "Array"):
            raise TypeError(
                f"{name} must be an array, got a {type(value).__name__}; pass one of its arrays"
            )
        if any(math.isnan(size) for size in value.shape):
            raise ValueError(
                f"{name} has unknown chunk sizes; call its compute_chunk_sizes() first"
            )

        # This is an empty array of the chunks' type.
        chunk = sys.modules["dask.array"].utils.meta_from_array(value)
        if isinstance(chunk, np.ma.MaskedArray):
            raise TypeError(
                f'{name} has masked chunks; fill them with NaN and use nan_policy="omit"'
            )

        self.shape = value.shape
        self.dtype = value.dtype
        self.place = "CUDA chunks" if arrays.on_device(chunk) else arrays.HOST

    def read(self) -> np.ndarray:
        values = self.source.compute()
        return arrays.to_numpy(values) if arrays.on_device(values) else np.asarray(values)
