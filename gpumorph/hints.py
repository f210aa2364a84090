"""The types in the public signatures. The words that an argument takes are listed here alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, TypeAlias

from numpy.typing import NDArray

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "reference"]
Mode: TypeAlias = Literal["ignore", "constant", "nearest", "reflect", "mirror", "wrap"]
NanPolicy: TypeAlias = Literal["propagate", "omit"]
Metric: TypeAlias = Literal["euclidean", "cityblock", "chessboard"]
FilterMethod: TypeAlias = Literal[
    "auto",
    "van_herk",
    "direct",
    "chords",
    "extrema",
    "bitpacked",
    "intervals",
    "fft",
    "overlap_add",
    "overlap_save",
    "frontier",
    "distance",
]
ReconstructionMethod: TypeAlias = Literal[
    "auto", "hybrid", "queue", "sequential", "bitpacked", "union_find"
]


# These protocols let a type checker recognise other libraries' arrays without importing them.


class _Shared(Protocol):
    """An array that shares its memory by DLPack."""

    @property
    def __dlpack__(self) -> Any: ...


class _OnDevice(Protocol):
    """An array in a GPU's memory."""

    @property
    def __cuda_array_interface__(self) -> Any: ...


class _Lazy(Protocol):
    """A Dask array."""

    @property
    def __dask_graph__(self) -> Any: ...


class _Buffer(Protocol):
    """An object that NumPy reads by its array interface, such as a Pillow image."""

    @property
    def __array_interface__(self) -> Any: ...


class _Stored(Protocol):
    """A chunked array in storage, such as Zarr's."""

    @property
    def nchunks(self) -> Any: ...


class _Integer(Protocol):
    """Python's or NumPy's integer."""

    def __index__(self) -> int: ...


if TYPE_CHECKING:
    from typing_extensions import TypeVar

    ArrayT = TypeVar("ArrayT", bound=_Shared | _OnDevice | _Lazy, default=NDArray[Any])
else:  # `typing.TypeVar` takes a default only from Python 3.13 on.
    from typing import TypeVar

    ArrayT = TypeVar("ArrayT")

IS_IMAGE = "image"  # Marks the parameters that an operator reads as images.

# An array comes back in its own kind. What NumPy has to read leaves `ArrayT` at its default.
Image: TypeAlias = Annotated[ArrayT | NDArray[Any] | Sequence[Any] | _Buffer | _Stored, IS_IMAGE]
# A further image, such as a mask, whose kind does not decide the result's.
OtherImage: TypeAlias = Annotated[Any, IS_IMAGE]
Axes: TypeAlias = _Integer | Sequence[_Integer] | None
