"""What gpumorph asks of an array library, and what the library may ask of gpumorph."""

import builtins
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array

DTYPE_NAMES = (
    "bool",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
)

# A longer list or tuple among the arguments is not searched for arrays.
MAX_SEARCHED_ITEMS = 64

Arguments = dict[str, Any]  # a call's arguments by name


class ResultType(NamedTuple):
    """What a tracer must know of a result before it is computed."""

    shape: tuple[Any, ...]  # A tracer's lengths may be symbolic.
    dtype: np.dtype


class Unreadable(TypeError):
    """An array's values are needed, and its library will not show them."""

    @classmethod
    def because(cls, need: str, obstacle: str | None) -> "Unreadable":
        """Return the error for a `need` of the values, and the `obstacle` to reading them."""
        return cls(
            f"{need}, but {obstacle}; give it as a concrete float32 array with no gradient, on the "
            "CPU or a CUDA device (.detach().float() in PyTorch, and jax.lax.stop_gradient in JAX)"
        )


class PublicFunction(Protocol):
    """A public function, as seen by a library that takes over a call.

    `calls.function.Function` implements it.
    """

    name: str  # "module:function"
    parameters: tuple[str, ...]
    images: tuple[str, ...]  # the parameters that it reads as images
    outputs: tuple[str, ...]  # the parameters that it writes to
    is_native: bool  # It is one of gpumorph's own operators, and not a drop-in.
    is_traceable: bool  # The shapes of its results do not depend on the pixels.
    gives_distances: bool  # Its results are floats with a dtype of their own and no gradient.
    # The class `Footprint`. This package cannot import it, since footprints import this package.
    footprint_class: Any

    def call(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call."""

    def call_borrowing(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call that no library takes over."""

    def arrays(self, given: Arguments) -> list[Any]:
        """Return the arrays among the arguments, and within them."""

    def batched(self, given: Arguments, rank: int) -> Arguments | None:
        """Return the arguments for a stack of images of this rank, if one call can take it."""

    def results(self, trial: Arguments, shape: tuple[Any, ...]) -> list[ResultType]:
        """Return each result's shape and dtype, given `stand_in`s and the image's real shape."""

    def has_gradient(self, trial: Arguments) -> bool:
        """Tell whether the call can be differentiated."""


class Guest(ABC):
    """An array that is borrowed for one call. A subclass holds all that is known of its library.

    Making a guest sets `shape`, `dtype` and `place`, and either `view` or `obstacle`.

    `name` is the parameter's name, for error messages, and `source` is the caller's own object.
    `written` tells whether the call writes to the array, and `alone` whether all arrays of the call
    belong to this library.
    """

    shape: tuple[int, ...]
    dtype: np.dtype  # float32 stands for a float type that NumPy lacks
    place: str  # "the host", "cuda:0", or the library's own name for a device
    view: Array = None  # a NumPy or CuPy array, for the kernels
    obstacle: str | None = None  # why there is no view
    is_differentiated = False  # whether the obstacle is that a gradient must reach the array

    is_chunked: ClassVar[bool] = False
    # To gather from several rows, the library would first convert int32 indices to int64.
    gathers_by_int64: ClassVar[bool] = False
    # A view shares the source's memory, and is not a copy.
    shows_memory: ClassVar[bool] = True

    def __init__(self, name: str, source: Any, written: bool = False, alone: bool = False) -> None:
        self.name = name
        self.source = source
        self.written = written
        self.alone = alone
        self.view = self.borrow()
        if self.view is not None:
            self.shape = self.view.shape
            self.dtype = self.view.dtype
            self.place = arrays.device_of(self.view)

    @staticmethod
    @abstractmethod
    def owns(value: Any) -> bool:
        """Tell whether a value is this library's, without importing the library."""

    @abstractmethod
    def borrow(self) -> Array | None:
        """Return the view. Where there can be none, describe the array and the obstacle."""

    def read(self) -> np.ndarray:
        """Return the values on the host."""
        if self.view is None:
            raise Unreadable.because(f"{self.name} must be read as plain numbers", self.obstacle)
        return arrays.to_numpy(self.view) if arrays.on_device(self.view) else self.view

    # The first image of a call decides where the work is queued, and the kind of the results.

    def on_its_device(self) -> AbstractContextManager[Any]:
        """Return a context in which the view's device is current."""
        return self.view.device if arrays.on_device(self.view) else nullcontext()

    def at_work(self) -> AbstractContextManager[Any]:
        """Return the context in which the kernels are launched."""
        return nullcontext()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array | None:
        """Return a view of a fresh array of this library's, if that spares `hand_back` a copy."""
        return None

    def hand_back(self, result: Array) -> Any:
        """Return a NumPy or CuPy array as one of this library's, beside the source."""
        return result

    def release(self) -> None:  # noqa: B027
        """End a call that has used the view. Its kernels may not have run yet."""

    # On a GPU, making a guest outlasts a cheap kernel. So a call with one array may go without.

    @staticmethod
    def direct_view(value: Any, /) -> Array | None:
        """Return a CuPy view of an ordinary array on the current GPU, or None for any other."""
        return None

    @staticmethod
    def run_directly(
        value: Any, view: Array, routine: Callable[..., Any], dtype: np.dtype, /
    ) -> Any:
        """Run a routine on a `direct_view`, for a first result of its shape and of this dtype."""
        raise NotImplementedError

    # A library that differentiates gathers the winners that the kernels find.

    @staticmethod
    def detached(value: Any) -> Any:
        """Return an array's values, through which no gradient passes."""
        return value

    @classmethod
    def on_kernels(cls, call: Callable[..., Any], values: Sequence[Any]) -> Any:
        """Call a function of gpumorph's on detached arrays, wherever those are."""
        return call(*map(cls.detached, values))

    @staticmethod
    def gathered(rows: Any, indices: Any) -> Any:
        """Return the elements of a 2-D array that indices name, in the shape of the indices.

        The indices are split evenly among the rows, in C order. Each lies within its row.
        """
        raise TypeError("this library's arrays have no gradient")

    @staticmethod
    def widened(value: Any) -> Any:
        """Return floats in the widest dtype that their device has."""
        return value

    @staticmethod
    def is_in_worker() -> bool:
        """Tell whether the library has started this process, as one of many with a core each."""
        return False

    # A library can take over a whole call, as it must if its arrays are labelled or traced.

    @staticmethod
    def is_live(value: Any) -> bool:
        """Tell whether an array is trained or traced, so that it must be read at each call."""
        return False

    @staticmethod
    def is_plain_now(value: Any) -> bool:
        """Tell whether a live array can be read on the host just now, with nothing lost."""
        return True

    @staticmethod
    def keeps_heights(heights: Any, others: Sequence[Any]) -> bool:
        """Tell whether the argument `heights` must be gathered, and not read as plain numbers.

        `others` are the call's images and outputs.
        """
        return False

    @staticmethod
    def takes_over(function: PublicFunction, values: Sequence[Any]) -> bool:
        """Tell whether a call that holds these arrays of the library's must go to `call`."""
        return False

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        """Make a call that the library has taken over."""
        return function.call_borrowing((), given)

    @staticmethod
    def unwrapped(function: PublicFunction, given: Arguments) -> Arguments:
        """Return the arguments as `call` would pass them on, for `explain`."""
        return given


def is_a(value: Any, module: str, name: str) -> bool:
    """Test for a class without importing its library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_array(value: Any) -> bool:
    """Tell an array from a dtype, either of which a drop-in takes as its output."""
    if isinstance(value, type | np.dtype):
        return False
    return any(hasattr(value, name) for name in ("ndim", "__dlpack__", "__cuda_array_interface__"))


def as_dtype(value: Any) -> Any:
    """Return a dtype that its library lists by name as NumPy's, and leave all else alone."""
    package_name = type(value).__module__.partition(".")[0]
    package = sys.modules.get(package_name)
    if package in (np, builtins):
        return value
    for name in DTYPE_NAMES:
        theirs = getattr(package, name, None)
        if type(theirs) is type(value) and theirs == value:
            return np.dtype(name)
    return value


def check_traceable(function: PublicFunction) -> None:
    """Refuse to trace a function that returns a table."""
    if not function.is_traceable:
        raise TypeError("a table cannot be traced, since the pixels decide its length")


def narrowed(
    function: PublicFunction, found: Any, single: Any, narrow: Callable[[Any], Any]
) -> Any:
    """Return the results for images that were widened to float32, in the images' own dtype.

    `single` is the library's float32, and `narrow` converts an array back. Distances, pairs of
    results, and results of any other dtype stay as they are.
    """
    if isinstance(found, tuple) or function.gives_distances:
        return found
    return narrow(found) if getattr(found, "dtype", None) == single else found


def stand_in(
    function: PublicFunction, name: str, shape: Sequence[Any], dtype: np.dtype
) -> np.ndarray:
    """Return values for a traced argument that the checks will accept. An image has one pixel."""
    if name in function.images:
        return np.ones((1,) * len(shape), dtype)
    if name == "old":  # The labels to map may have no repeats.
        return np.arange(int(math.prod(shape))).reshape(tuple(map(int, shape))).astype(dtype)
    # An empty `miss` cannot overlap `hit`, and an origin of 0 lies within any footprint.
    fill = name not in ("miss", "origin")
    return np.full([int(length) for length in shape], fill, dtype)
