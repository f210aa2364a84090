"""xarray: a DataArray in gives a DataArray out, and `axes` and `wrap_axes` may name dims."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.interface import MAX_SEARCHED_ITEMS, Arguments, PublicFunction, is_a
from gpumorph.libraries.plain import Readable

_LabelledArray: TypeAlias = Any  # a DataArray or a Variable. xarray is not imported here.

# These attributes, and those that start with "valid_", are wrong for labels, masks and distances.
_OF_THE_VALUES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "units")
# These operators give labels, which may happen to have the image's dtype.
_LABELLING = ("label", "watershed", "map_labels")


class Labelled(Readable):
    """A DataArray or a Variable.

    The operators work on the array within. A drop-in reads the values, as its original does.
    """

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
        images = _images(function, given)
        if not images:
            return plain

        like = next(iter(images.values()))
        for name, value in images.items():
            if not set(like.dims) <= set(value.dims):
                raise ValueError(f"{name} must have the dims {like.dims}, got {value.dims}")
            if is_a(like, "xarray", "DataArray") and is_a(value, "xarray", "DataArray"):
                # This raises an error if the coordinates differ.
                sys.modules["xarray"].align(like, value, join="exact", copy=False)
            if name in function.outputs and value.chunks is None:
                value.load()  # Otherwise the result would be written to a copy.
            plain[name] = value.transpose(*like.dims, ...).data

        for name in ("axes", "wrap_axes"):
            if plain.get(name) is not None:
                plain[name] = _numbered(like, plain[name])

        given = _with_named_heights(given, like)
        for name in ("footprint", "heights", "connectivity", "hit", "miss"):
            footprint: Any = given.get(name)
            if Labelled.owns(footprint) and _shares_a_dim(footprint, like):
                spanned = _spanned(like, plain.get("axes"))
                if set(footprint.dims) != set(spanned):
                    raise ValueError(
                        f"{name} must have the dims {tuple(spanned)}, got {footprint.dims}"
                    )
                plain[name] = footprint.transpose(*spanned).data
        return plain

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        plain = Labelled.unwrapped(function, given)
        found = function.call((), plain)
        like = next(iter(_images(function, given).values()), None)
        if like is None or isinstance(found, dict):
            return found

        result, extra = found if isinstance(found, tuple) else (found, None)
        if given.get("out") is None:
            result = _wrapped(result, like, like.dims, _attrs(function, like, result))
        else:
            result = given["out"]
        if extra is None:
            return result

        if extra.ndim > like.ndim:  # The second result is an index along each axis.
            dims = ("axis", *like.dims)
        else:  # The second result is a count for each image of a batch.
            spanned = _spanned(like, plain.get("axes"))
            dims = tuple(dim for dim in like.dims if dim not in spanned)
        return result, _wrapped(extra, like, dims, attrs={})


def _images(function: PublicFunction, given: Arguments) -> Arguments:
    """Return the labelled images and outputs. The first sets the order of the dims."""
    named: Arguments = {name: given.get(name) for name in (*function.images, *function.outputs)}
    return {name: value for name, value in named.items() if Labelled.owns(value) and value.ndim}


def _numbered(like: _LabelledArray, axes: Any) -> Any:
    """Return `axes` with numbers in place of the names of dims. With no name, it stays as it is."""
    several = list(axes) if isinstance(axes, tuple | list) else [axes]
    if not any(isinstance(axis, str) for axis in several):
        return axes
    return [like.get_axis_num(axis) if isinstance(axis, str) else axis for axis in several]


def _with_named_heights(given: Arguments, like: _LabelledArray) -> Arguments:
    """Give a footprint's dims to heights that have none, so that both are transposed alike."""
    footprint: Any = given.get("footprint")
    heights = given.get("heights")
    if heights is None or not (Labelled.owns(footprint) and _shares_a_dim(footprint, like)):
        return given
    if Labelled.owns(heights) and _shares_a_dim(heights, like):
        return given
    return given | {"heights": sys.modules["xarray"].Variable(footprint.dims, _data(heights))}


def _shares_a_dim(footprint: _LabelledArray, like: _LabelledArray) -> bool:
    """Tell whether a footprint names a dim of the image.

    The names that xarray makes up, such as dim_0, say nothing and do not count.
    """
    return any(dim in like.dims and dim != f"dim_{axis}" for axis, dim in enumerate(footprint.dims))


def _spanned(like: _LabelledArray, axes: Any) -> list[Hashable]:
    """Return the dims that `axes` numbers."""
    if axes is None:
        axes = range(like.ndim)
    elif not hasattr(axes, "__len__"):
        axes = [axes]
    return [like.dims[int(axis) % like.ndim] for axis in axes]


def _data(value: Any) -> Any:
    """Return an argument with the array within in place of each labelled array."""
    if isinstance(value, tuple | list) and len(value) <= MAX_SEARCHED_ITEMS:
        return [*map(_data, value)]
    return value.data if Labelled.owns(value) else value


def _attrs(function: PublicFunction, like: _LabelledArray, result: Array) -> dict[Hashable, Any]:
    """Return the attributes of an image that are true of a result too."""
    _, name = function.name.split(":")
    is_mask = result.dtype.kind == "b"
    is_converted = result.dtype.name != like.dtype.name  # Names leave out the byte order.
    if not (is_mask or is_converted or function.gives_distances or name in _LABELLING):
        return dict(like.attrs)
    return {
        key: value
        for key, value in like.attrs.items()
        if key not in _OF_THE_VALUES and not str(key).startswith("valid_")
    }


def _wrapped(
    values: Array, like: _LabelledArray, dims: tuple[Hashable, ...], attrs: dict[Hashable, Any]
) -> _LabelledArray:
    """Return a result with the name and coordinates of `like`.

    The encoding, which tells how `like` was packed in its file, is left out, since the values may
    be of another kind.
    """
    xarray = sys.modules["xarray"]
    if not isinstance(like, xarray.DataArray):
        return xarray.Variable(dims, values, attrs)

    lost_dims = set(like.dims) - set(dims)
    coords = like.coords.to_dataset().drop_dims(lost_dims, errors="ignore").coords
    wrapped = xarray.DataArray(values, coords, dims, attrs=attrs)
    wrapped.name = like.name
    return wrapped
