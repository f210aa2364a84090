"""xarray: a DataArray in gives a DataArray out, and `axes` may name dims."""

import sys
from collections.abc import Sequence
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.interface import Arguments, PublicFunction, is_a
from gpumorph.libraries.plain import Readable


class Labelled(Readable):
    """The operators work on the array within. A drop-in reads the values, as its original does."""

    @staticmethod
    def owns(value: Any) -> bool:
        return is_a(value, "xarray", "DataArray") or is_a(value, "xarray", "Variable")

    def borrow(self) -> Array:
        if self.written:
            return super().borrow()
        return self.source.data if arrays.on_device(self.source.data) else self.source.values

    @staticmethod
    def takes_over(function: PublicFunction, values: Sequence[Any]) -> bool:
        return function.is_native

    @staticmethod
    def unwrapped(function: PublicFunction, given: Arguments) -> Arguments:
        plain = {name: _data(value) for name, value in given.items()}
        if not (images := _images(function, given)):
            return plain
        like = next(iter(images.values()))
        for name, value in images.items():
            if not set(like.dims) <= set(value.dims):
                raise ValueError(f"{name} must have the dims {like.dims}, got {value.dims}")
            if is_a(like, "xarray", "DataArray") and is_a(value, "xarray", "DataArray"):
                sys.modules["xarray"].align(like, value, join="exact", copy=False)
            if name in function.outputs and value.chunks is None:
                value.load()  # or a copy would be written
            plain[name] = value.transpose(*like.dims, ...).data
        if (axes := plain.get("axes")) is not None:
            several = list(axes) if isinstance(axes, tuple | list) else [axes]
            if any(isinstance(axis, str) for axis in several):
                plain["axes"] = [like.get_axis_num(a) if isinstance(a, str) else a for a in several]
        for name in ("footprint", "connectivity", "hit", "miss"):
            # The names that xarray makes up, such as dim_0, say nothing.
            dims = given[name].dims if Labelled.owns(given.get(name)) else ()
            if any(dim in like.dims and dim != f"dim_{n}" for n, dim in enumerate(dims)):
                if set(dims) != set(spanned := _spanned(like, plain.get("axes"))):
                    raise ValueError(f"{name} must have the dims {tuple(spanned)}, got {dims}")
                plain[name] = given[name].transpose(*spanned).data
        return plain

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        plain = Labelled.unwrapped(function, given)
        found = function.call((), plain)
        like = next(iter(_images(function, given).values()), None)
        if like is None or isinstance(found, dict):
            return found
        result, extra = found if isinstance(found, tuple) else (found, None)
        result = _wrapped(result, like, like.dims) if given.get("out") is None else given["out"]
        if extra is None:
            return result
        # The second result is an index along each axis, or a count for each image of a batch.
        batch = tuple(dim for dim in like.dims if dim not in _spanned(like, plain.get("axes")))
        dims = ("axis", *like.dims) if extra.ndim > like.ndim else batch
        return result, _wrapped(extra, like, dims, attrs=False)


def _images(function: PublicFunction, given: Arguments) -> Arguments:
    """Return the labelled images and outputs. The first sets the order of the dims."""
    named: Arguments = {name: given.get(name) for name in (*function.images, *function.outputs)}
    return {name: value for name, value in named.items() if Labelled.owns(value) and value.ndim}


def _spanned(like: Any, axes: Any) -> list[Any]:
    """Return the dims that `axes` numbers."""
    several = range(like.ndim) if axes is None else axes if hasattr(axes, "__len__") else [axes]
    return [like.dims[int(axis) % like.ndim] for axis in several]


def _data(value: Any) -> Any:
    if isinstance(value, tuple | list) and len(value) <= 64:
        return [*map(_data, value)]
    return value.data if Labelled.owns(value) else value


def _wrapped(values: Any, like: Any, dims: tuple[Any, ...], attrs: bool = True) -> Any:
    """How `like` was packed in its file is left out, since the values may be of another kind."""
    xarray = sys.modules["xarray"]
    kept = dict(like.attrs) if attrs else None
    if not isinstance(like, xarray.DataArray):
        return xarray.Variable(dims, values, kept)
    coords = like.coords.to_dataset().drop_dims({*like.dims} - {*dims}, errors="ignore").coords
    wrapped = xarray.DataArray(values, coords, dims, attrs=kept)
    wrapped.name = like.name
    return wrapped
