"""Loading modules and kernels on first use."""

import contextlib
import functools
import gc
import importlib
import os
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

# A child process must not inherit the locks of LLVM and Numba, or a half-imported module. So
# whatever is loaded on first use is loaded under this lock, and a fork waits for the lock.
lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )

_pausing: set[int] = set()  # the threads that keep the garbage collector waiting


@contextlib.contextmanager
def not_collecting() -> Iterator[None]:
    """Keep the garbage collector waiting while we make objects that are no garbage.

    Loading a module makes many such objects, and so does listing boxes. They would set off a
    collection of the whole process, which takes over 0.1 s once PyTorch has been imported.
    """
    if not gc.isenabled():
        yield
        return
    thread = threading.get_ident()
    _pausing.add(thread)
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        _pausing.discard(thread)


def _resume_collecting() -> None:
    """A forked child lacks the other threads, so it must end a pause that one of them has begun."""
    if _pausing - {threading.get_ident()}:
        gc.enable()
    _pausing.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_resume_collecting)


@contextlib.contextmanager
def undisturbed() -> Iterator[None]:
    """Let neither a fork nor the garbage collector come between."""
    with lock, not_collecting():
        yield


def imported(name: str) -> ModuleType:
    """Import a module that is loaded on first use."""
    with undisturbed():
        return importlib.import_module(name)


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11's own holds a lock, which a forked child could inherit and never get.

        Later versions have no lock either: two threads may then each compute the value.
        """

        def __init__(self, function):
            super().__init__(function)
            self.lock = contextlib.nullcontext()
