"""The boundary of a drop-in that is ordinary Python, for arrays on a GPU.

Such a drop-in knows only NumPy's and CuPy's arrays. Here the image's device is made current, and
other libraries' arrays become CuPy views. For such an image the results come back as NumPy's, which
is what the originals give for anything that they can read.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpumorph import arrays, dispatch, libraries
from gpumorph.arrays import Array
from gpumorph.libraries.dlpack import Shared
from gpumorph.libraries.interface import Arguments, Guest

Function = TypeVar("Function", bound=Callable[..., Any])

_OUTPUT = "out"
# The parameters that may hold further images. A footprint or an index is read from any device.
_OTHER_IMAGES = ("image", "intensity_image", "labels", "markers", "mask", "seed", _OUTPUT)


def where_it_lives(
    *,
    image: str | None = None,
    changed_if: str | None = None,
    for_cupy: Callable[[Any], Any] | None = None,
) -> Callable[[Function], Function]:
    """Return a decorator for a drop-in. It stands below `or_the_original`, and adds one frame.

    `image` names the parameter whose array decides where the work is done, if that is not the
    first. `changed_if` names an option with which the drop-in writes to that array. `for_cupy`
    turns a result that was finished on the host into what CuPy's programs expect.
    """

    def decorate(function: Function) -> Function:
        parameters = tuple(inspect.signature(function).parameters)
        leader = image or parameters[0]
        position = parameters.index(leader)

        @functools.wraps(function)
        def public(*args: Any, **kwargs: Any) -> Any:
            leading = args[position] if len(args) > position else kwargs.get(leader)
            if type(leading) is np.ndarray or not _may_be_on_a_device(leading):
                return function(*args, **kwargs)

            given = dict(zip(parameters, args, strict=False)) | kwargs
            written = [_OUTPUT, leader] if changed_if and given.get(changed_if) else [_OUTPUT]
            visit = _Visit(given, leader, written)
            # If no kernel can run on the GPU, the drop-in reads a guest to the host by itself.
            if not (visit.is_on_a_device and dispatch.status_of("cuda")):
                return function(*args, **kwargs)

            with visit.at_work():
                keywords = {name: visit.view_of(value) for name, value in kwargs.items()}
                found = function(*map(visit.view_of, args), **keywords)
                if for_cupy is not None and arrays.on_device(leading):
                    found = for_cupy(found)
                return visit.handed_back(found)

        return public  # type: ignore[return-value]

    return decorate


def uploaded(result: Any) -> Array:
    """Return a host array or a NumPy scalar on the current device. This suits `for_cupy`."""
    return result if arrays.on_device(result) else arrays.to_device(np.asarray(result))


def uploaded_for(image: Any, value: Any) -> Any:
    """Upload a NumPy array that accompanies an image on a GPU. Anything else stays as it is."""
    is_numbers = type(value) is np.ndarray and value.dtype.kind in "biuf"
    return uploaded(value) if is_numbers and arrays.on_device(image) else value


def _may_be_on_a_device(value: Any) -> bool:
    return arrays.on_device(value) or issubclass(libraries.owner(value), Shared)


class _Visit:
    """The arguments of one call that lie on a device, each borrowed once."""

    def __init__(self, given: Arguments, leader: str, written: list[str]) -> None:
        candidates = {name: value for name, value in given.items() if _may_be_on_a_device(value)}
        self._is_alone = len({*map(libraries.owner, candidates.values())}) == 1
        self._written = {id(given[name]) for name in written if name in given}
        self._guests: dict[int, Guest] = {}  # by the identity of the caller's object

        self._leading = given[leader]
        self._borrow(leader, self._leading)
        self.is_on_a_device = bool(self._guests)
        if self.is_on_a_device:
            for name, value in candidates.items():
                self._borrow(name, value)
            for name in _OTHER_IMAGES:
                self._check_device(name, given.get(name), leader)

    def _check_device(self, name: str, value: Any, leader: str) -> None:
        """Refuse an image on another GPU, whose memory a kernel on this one cannot read."""
        here = arrays.device_of(self.view_of(value))
        there = arrays.device_of(self.view_of(self._leading))
        if here not in (there, arrays.HOST):
            raise ValueError(f"{name} is on {here} but {leader} is on {there}; use one device")

    def _borrow(self, name: str, value: Any) -> None:
        """Borrow an array if it has a view on a device. The drop-in reads or refuses any other."""
        if id(value) in self._guests:
            return
        library = libraries.owner(value)
        with contextlib.suppress(TypeError):
            guest = library(name, value, id(value) in self._written, self._is_alone)
            if arrays.on_device(guest.view):
                self._guests[id(value)] = guest

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        """Queue the work where the image's library wants it, and release the arrays afterwards."""
        first = self._guests[id(self._leading)]
        with first.on_its_device():
            try:
                with first.at_work():
                    yield
            finally:  # A call that is declined may have queued kernels too.
                for guest in self._guests.values():
                    guest.release()

    def view_of(self, value: Any) -> Any:
        guest = self._guests.get(id(value))
        return value if guest is None else guest.view

    def handed_back(self, result: Any) -> Any:
        """Return an output as the caller's own object, and a fresh array as CuPy's or NumPy's."""
        if type(result) is tuple:
            return tuple(map(self.handed_back, result))
        for guest in self._guests.values():
            if guest.written and result is guest.view:
                return guest.source
        if arrays.on_device(self._leading) or not arrays.on_device(result):
            return result
        on_host = result.get()
        return on_host if on_host.ndim else on_host[()]
