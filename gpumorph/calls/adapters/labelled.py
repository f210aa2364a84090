"""xarray: a DataArray in gives a DataArray out, and `axes` may name dims."""

from collections.abc import Callable
from typing import Any

import xarray

from gpumorph.calls.adapters import Public
from gpumorph.foreign import is_labelled


def unwrapped(public: Public, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the labelled image that sets the dims, if any, and the arguments as plain arrays."""
    names = [name for name in (*public.images, *public.outputs) if is_labelled(given.get(name))]
    like: Any = next((given[name] for name in names if given[name].ndim), None)
    plain = dict(given)
    for name, value in given.items():
        if name in names and value.ndim:
            if set(value.dims) != set(like.dims):
                raise ValueError(f"{name} must have the dims {like.dims}, got {value.dims}")
            if isinstance(like, xarray.DataArray) and isinstance(value, xarray.DataArray):
                xarray.align(like, value, join="exact", copy=False)
            if name in public.outputs and value.chunks is None:
                value.load()  # or a copy would be written
            value = value.transpose(*like.dims)
        plain[name] = _data(value)
    if like is not None and (axes := plain.get("axes")) is not None:
        several = list(axes) if isinstance(axes, tuple | list) else [axes]
        if any(isinstance(axis, str) for axis in several):
            plain["axes"] = [like.get_axis_num(a) if isinstance(a, str) else a for a in several]
    return like, plain


def _data(value: Any) -> Any:
    if isinstance(value, tuple | list) and len(value) <= 64:
        return [*map(_data, value)]
    return value.data if is_labelled(value) else value


def call(public: Public, function: Callable[..., Any], given: dict[str, Any]) -> Any:
    like, plain = unwrapped(public, given)
    found = function(**plain)
    if like is None:
        return found
    result, *extras = found if isinstance(found, tuple) else (found,)
    result = _wrapped(result, like, like.dims) if given.get("out") is None else given["out"]
    for extra in extras:
        if extra.ndim > like.ndim:
            return result, _wrapped(extra, like, ("axis", *like.dims), attrs=False)
        axes = plain.get("axes")
        several = range(like.ndim) if axes is None else axes if hasattr(axes, "__len__") else [axes]
        spanned = {int(axis) % like.ndim for axis in several}
        batch = tuple(dim for axis, dim in enumerate(like.dims) if axis not in spanned)
        return result, _wrapped(extra, like, batch, attrs=False)
    return result


def _wrapped(values: Any, like: Any, dims: tuple[Any, ...], attrs: bool = True) -> Any:
    """How `like` was packed in its file is left out, since the values may be of another kind."""
    kept = dict(like.attrs) if attrs else None
    if not isinstance(like, xarray.DataArray):
        return xarray.Variable(dims, values, kept)
    coords = like.coords.drop_dims([dim for dim in like.dims if dim not in dims], errors="ignore")
    wrapped = xarray.DataArray(values, coords, dims, attrs=kept)
    wrapped.name = like.name
    return wrapped
