"""Loading modules and kernels on first use."""

import importlib
import os
import threading
from types import ModuleType

# A child process must not inherit the locks of LLVM and Numba, or a half-imported module. So
# whatever is loaded on first use is loaded under this lock, and a fork waits for the lock.
lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )


def imported(name: str) -> ModuleType:
    """Import a module that is loaded on first use."""
    with lock:
        return importlib.import_module(name)
