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


class _Shared(Protocol):
    @property
    def __dlpack__(self) -> Any: ...


class _OnDevice(Protocol):
    @property
    def __cuda_array_interface__(self) -> Any: ...


class _Lazy(Protocol):
    @property
    def __dask_graph__(self) -> Any: ...


class _Buffer(Protocol):
    @property
    def __array_interface__(self) -> Any: ...


class _Stored(Protocol):
    @property
    def nchunks(self) -> Any: ...


class _Integer(Protocol):
    def __index__(self) -> int: ...


if TYPE_CHECKING:
    from typing_extensions import TypeVar

    ArrayT = TypeVar("ArrayT", bound=_Shared | _OnDevice | _Lazy, default=NDArray[Any])
else:  # Python has had defaults only since 3.13.
    from typing import TypeVar

    ArrayT = TypeVar("ArrayT")

IS_IMAGE = "image"  # Marks the parameters that an operator reads as images.

# An array comes back in its own kind. What NumPy has to read leaves `ArrayT` at its default.
Image: TypeAlias = Annotated[ArrayT | NDArray[Any] | Sequence[Any] | _Buffer | _Stored, IS_IMAGE]
OtherImage: TypeAlias = Annotated[Any, IS_IMAGE]
Axes: TypeAlias = _Integer | Sequence[_Integer] | None
