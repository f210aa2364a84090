"""What gpumorph asks of an array library, and what the library may ask of gpumorph."""

import builtins
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Protocol

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array

DTYPE_NAMES = (
    "bool",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
)

Arguments = dict[str, Any]  # of a call, by name


class Unreadable(TypeError):
    """An array's values are needed, and its library will not show them."""

    @classmethod
    def because(cls, need: str, obstacle: str | None) -> "Unreadable":
        return cls(
            f"{need}, but {obstacle}; give it as a concrete float32 array with no gradient, on the "
            "CPU or a CUDA device (.detach().float() in PyTorch, and jax.lax.stop_gradient in JAX)"
        )


class PublicFunction(Protocol):
    """A public function, as a library sees it that takes over a call. `calls` implements it."""

    name: str  # its module and its own, with a colon between
    parameters: tuple[str, ...]
    images: tuple[str, ...]  # the parameters that it reads as images
    outputs: tuple[str, ...]  # and those that it writes to
    is_native: bool  # It is no drop-in.
    is_traceable: bool  # The shapes of its results do not depend on the pixels.
    gives_distances: bool  # Those are floats, but have a dtype of their own and no gradient.
    footprint_class: Any  # Footprints read arrays through this package, so it cannot import them.

    def call(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call."""

    def call_borrowing(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        """Make a call that no library takes over."""

    def arrays(self, given: Arguments) -> list[Any]:
        """Return the arrays among the arguments, and within them."""

    def batched(self, given: Arguments, rank: int) -> Arguments | None:
        """Return the arguments for a stack of images of this rank, if one call can take it."""

    def results(self, trial: Arguments, shape: tuple[Any, ...]) -> list[tuple[Any, np.dtype]]:
        """Return each result's shape and dtype, given `stand_in`s and the image's real shape."""

    def has_gradient(self, trial: Arguments) -> bool:
        """Tell whether the call can be differentiated."""


class Guest(ABC):
    """An array for the length of one call. A subclass holds all that is known of its library.

    Making one sets `shape`, `dtype` and `place`, and either `view` or `obstacle`. It is told
    whether the call writes to the array, and whether this library is `alone` among its arrays.
    """

    shape: tuple[int, ...]
    dtype: np.dtype  # float32 stands for a float type that NumPy lacks
    place: str  # "the host", "cuda:0", or the library's own name for a device
    view: Array = None  # a NumPy or CuPy array, for the kernels
    obstacle: str | None = None  # why there is no view
    is_differentiated = False  # If so, that is the obstacle.

    is_chunked: ClassVar[bool] = False
    gathers_by_int64: ClassVar[bool] = False  # It would convert int32 indices into several rows.
    shows_memory: ClassVar[bool] = True  # Its views are no copies.

    def __init__(self, name: str, source: Any, written: bool = False, alone: bool = False) -> None:
        self.name = name
        self.source = source
        self.written = written
        self.alone = alone
        self.view = self.borrow()
        if self.view is not None:
            self.shape, self.dtype = self.view.shape, self.view.dtype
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
        """Give each row of a table an equal share of some indices, which are all within it."""
        raise TypeError("this library's arrays have no gradient")

    @staticmethod
    def widened(value: Any) -> Any:
        """Return floats in the widest dtype that their device has."""
        return value

    @staticmethod
    def is_in_worker() -> bool:
        """Tell whether the library has started this process, as one of many with a core each."""
        return False

    # A library whose arrays are more than memory can take over the whole call.

    @staticmethod
    def is_live(value: Any) -> bool:
        """Tell whether an array is trained or traced, so that it must be read at each call."""
        return False

    @staticmethod
    def is_plain_now(value: Any) -> bool:
        """Tell whether such an array can be read on the host just now, with nothing lost."""
        return True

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
    return hasattr(value, "ndim") and not isinstance(value, type | np.dtype)


def as_dtype(value: Any) -> Any:
    """Return a dtype that its library lists by name as NumPy's, and leave all else alone."""
    package = sys.modules.get(type(value).__module__.partition(".")[0])
    for name in DTYPE_NAMES if package not in (np, builtins) else ():
        if type(theirs := getattr(package, name, None)) is type(value) and theirs == value:
            return np.dtype(name)
    return value


def check_traceable(function: PublicFunction) -> None:
    if not function.is_traceable:
        raise TypeError("a table cannot be traced, since the pixels decide its length")


def narrowed(
    function: PublicFunction, found: Any, single: Any, narrow: Callable[[Any], Any]
) -> Any:
    """Return the results for images that were widened to `single`, in the images' own dtype."""
    if isinstance(found, tuple) or function.gives_distances:
        return found
    return narrow(found) if getattr(found, "dtype", None) == single else found


def stand_in(
    function: PublicFunction, name: str, shape: Sequence[Any], dtype: np.dtype
) -> np.ndarray:
    """Return values for a traced argument that the checks will accept. An image has one pixel."""
    if name in function.images:
        return np.ones((1,) * len(shape), dtype)
    return np.full([int(length) for length in shape], name not in ("miss", "origin"), dtype)
