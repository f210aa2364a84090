"""Handing the names that a drop-in does not implement to the library that it stands in for."""

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

from gpumorph import arrays

_FOR_DEVICES = {"scipy": "cupyx.scipy", "skimage": "cucim.skimage"}
_PACKAGES = {"scipy": "scipy", "skimage": "scikit-image", "cupyx": "cupy", "cucim": "cucim"}


def theirs(module: str, name: str) -> Any:
    """Return a name of another library's. A function goes to its CUDA twin for device arrays."""
    if name.startswith("_"):
        raise AttributeError(f"gpumorph's {module} has no attribute {name!r}")
    found = getattr(_imported(module, name), name)
    return _by_device(module, name, found) if inspect.isfunction(found) else found


def the_rest(module: str, ours: dict[str, Any]) -> tuple[Callable[[str], Any], Callable[[], Any]]:
    """Return `__getattr__` and `__dir__` for a module of ours that stands in for this one."""

    def names() -> list[str]:
        try:
            others = [name for name in dir(importlib.import_module(module)) if name[0] != "_"]
        except ImportError:
            others = []
        return sorted({*ours["__all__"], *others})

    return lambda name: ours.setdefault(name, theirs(module, name)), names


def _imported(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES[module.partition(".")[0]]
        raise ImportError(
            f"gpumorph leaves {name} to {module}, which cannot be imported; install {package}"
        ) from error


def _by_device(module: str, name: str, on_host: Callable[..., Any]) -> Callable[..., Any]:
    library, dot, rest = module.partition(".")

    @functools.wraps(on_host, assigned=("__name__", "__qualname__", "__doc__"))
    def run(*args: Any, **kwargs: Any) -> Any:
        if not any(map(arrays.on_device, (*args, *kwargs.values()))):
            return on_host(*args, **kwargs)
        twin = _imported(_FOR_DEVICES[library] + dot + rest, name)
        if not hasattr(twin, name):
            raise TypeError(f"{twin.__name__} has no {name}; move the arrays to the host by .get()")
        return getattr(twin, name)(*args, **kwargs)

    # It is pickled as the drop-in's own.
    run.__module__ = f"gpumorph.{module.removeprefix('scipy.')}"
    return run
