"""Handing the names that a drop-in does not implement to the library that it stands in for."""

import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from gpumorph import arrays

_FOR_DEVICES = {"scipy": "cupyx.scipy", "skimage": "cucim.skimage"}
_PACKAGES = {"scipy": "scipy", "skimage": "scikit-image", "cupyx": "cupy", "cucim": "cucim"}


def theirs(module: str, name: str) -> Any:
    """Return a name of another library's. A function goes to its CUDA twin for device arrays."""
    if name.startswith("_"):
        raise AttributeError(f"gpumorph's {module} has no attribute {name!r}")
    found = getattr(package := _imported(module, name), name)
    if module.startswith("skimage") and getattr(found, "__name__", "") == f"{module}.{name}":
        return importlib.import_module(f"gpumorph.{module}.{name}")  # as an import would give
    if inspect.isfunction(found) and found.__module__.startswith("gpumorph."):
        found = _replaced(package, name)
    return _by_device(module, name, found) if inspect.isfunction(found) else found


def the_rest(module: str, ours: dict[str, Any]) -> tuple[Callable[[str], Any], Callable[[], Any]]:
    """Return `__getattr__` and `__dir__` for a module of ours that stands in for this one.

    Its `__all__` becomes `_OWN`, since ``import *`` must give the other library's names too.
    """
    own = ours["_OWN"] = ours.pop("__all__", [])
    ours.setdefault("__path__", [])  # so that the original's submodules can be imported from it

    def names(exported: bool = False) -> list[str]:
        try:
            found = importlib.import_module(module)
        except ImportError:
            return own
        others = getattr(found, "__all__", dir(found)) if exported else dir(found)
        return sorted({*own, *(name for name in others if name[0] != "_")})

    def attribute(name: str) -> Any:
        return names(True) if name == "__all__" else ours.setdefault(name, theirs(module, name))

    return attribute, names


class Submodules:
    """Lets ``import gpumorph.skimage.color`` succeed. It is asked after the usual finders."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_theirs = name.startswith("gpumorph.skimage.") and "._" not in name
        if is_theirs and importlib.util.find_spec(name.removeprefix("gpumorph.")):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        hooks = the_rest(module.__name__.removeprefix("gpumorph."), vars(module))
        vars(module).update(zip(("__getattr__", "__dir__"), hooks, strict=True))


def _replaced(package: ModuleType, name: str) -> Any:
    """Return the function that a caller has replaced by ours, from the file that defines it."""
    if "__getattr__" in vars(package):  # The package loads its files on demand.
        ours = getattr(package, name)
        found = vars(package)["__getattr__"](name)
        setattr(package, name, ours)
        return found
    files = [m for key, m in list(sys.modules.items()) if key.startswith(f"{package.__name__}.")]
    functions = (vars(file).get(name) for file in files)
    return next(f for f in functions if f and not f.__module__.startswith("gpumorph."))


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
