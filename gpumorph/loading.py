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


@contextlib.contextmanager
def not_collecting() -> Iterator[None]:
    """Keep the garbage collector waiting.

    What we load lives for good. But its many objects would set off a collection of the whole
    process, which takes over 0.1 s once PyTorch has been imported.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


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
