"""The array libraries. Each has a file or folder here, with its subclass of `Guest`.

None of them is imported before the program itself has done so.
"""

import contextlib
from collections.abc import Mapping, MappingView, Set
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.libraries.dask import Chunked
from gpumorph.libraries.dlpack import Shared
from gpumorph.libraries.interface import Guest, Unreadable, as_dtype
from gpumorph.libraries.jax import JaxArray
from gpumorph.libraries.plain import Plain, Readable
from gpumorph.libraries.torch.dynamo import guarded, not_compiled
from gpumorph.libraries.torch.tensors import Tensor
from gpumorph.libraries.xarray import Labelled

__all__ = ["guarded", "not_compiled"]

# The order matters. An array belongs to the first library that owns it, and of the libraries that
# would take over a call, the first one does.
LIBRARIES: tuple[type[Guest], ...] = (Plain, Labelled, JaxArray, Tensor, Chunked, Shared)

# The library of each type that `owner` has met, if the type alone decides.
_owners: dict[type, type[Guest]] = {}


def owner(value: Any) -> type[Guest]:
    """Return the library of a value. What belongs to none is left for NumPy to read."""
    if type(value) not in _owners:
        library = next((each for each in LIBRARIES if each.owns(value)), Readable)
        if library in (Shared, Readable):  # One object of a type may offer what another lacks.
            return library
        _owners[type(value)] = library
    return _owners[type(value)]


def is_live(value: Any) -> bool:
    """Tell whether an array is trained or traced, so that it must be read at each call."""
    return owner(value).is_live(value)


def to_host(name: str, value: Any) -> np.ndarray:
    """Read a small array of numbers, such as a footprint, from wherever it lives."""
    if isinstance(value, Set | Mapping | MappingView):  # NumPy would make one object of it.
        raise TypeError(f"{name} must be an array or a list, got a {type(value).__name__}")
    if type(value) is np.ndarray:
        array = value
    else:
        library = owner(value)
        array = library(name, value).read()
    arrays.check_dtype(name, array.dtype)
    return array


def as_option(value: Any) -> Any:
    """Return an argument that is no image in NumPy's terms.

    Another library's dtype becomes NumPy's, and so does its array if that can be read.
    """
    if isinstance(value, str):
        return str(value)  # NumPy's strings look like arrays.
    library = owner(value)
    if issubclass(library, Shared):
        guest = library("an option", value)
        with contextlib.suppress(Unreadable):
            return guest.read()
        return value
    return as_dtype(value)
