"""Finding the module that runs a step. No list of them is kept: a new file is a new primitive."""

import functools
import importlib
import importlib.util
import pkgutil
from collections.abc import Collection
from typing import Any

from gpumorph import loading


@functools.cache
def find(name: str, *backends: str) -> Any:
    """Import the module of this name from the first backend that has one."""
    for backend in backends:
        path = f"gpumorph.backend.{backend}.{name}"
        package, _, _ = path.rpartition(".")
        with loading.undisturbed():
            # Looking for a module in a package that does not exist would raise.
            if importlib.util.find_spec(package) and importlib.util.find_spec(path):
                return importlib.import_module(path)
    raise ImportError(f"the {backends[0]} backend has no module {name}")


def import_all(package: str, leaving: Collection[str] = ()) -> None:
    """Import every module of a package, so that each declares its kernels.

    `leaving` names direct members of the package to leave out.
    """
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if found.name in leaving:
            continue
        path = f"{package}.{found.name}"
        if found.ispkg:
            import_all(path)
        else:
            importlib.import_module(path)
