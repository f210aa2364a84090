"""Handing the names that a drop-in does not implement to the library that it stands in for."""

import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from gpumorph import arrays

# For each original library, the library that has the same functions for arrays on a GPU.
_CUDA_TWINS = {"scipy": "cupyx.scipy", "skimage": "cucim.skimage"}
# For each library's import name, the name by which it is installed.
_PACKAGES = {"scipy": "scipy", "skimage": "scikit-image", "cupyx": "cupy", "cucim": "cucim"}


class NoOriginal(ImportError):
    """The library to which a name or a call is left cannot be imported."""


class ModuleHooks(NamedTuple):
    """The `__getattr__` and the `__dir__` of a module."""

    attribute: Callable[[str], Any]
    names: Callable[[], list[str]]


def theirs(module: str, name: str) -> Any:
    """Return an attribute of another library's module.

    A function is wrapped, so that a call with arrays on a GPU goes to its CUDA twin.
    """
    if name.startswith("_"):
        raise AttributeError(f"gpumorph's {module} has no attribute {name!r}")
    package = _imported(module, name)
    found = getattr(package, name)

    # For a submodule of scikit-image, the attribute and an import must give the same stand-in.
    if module.startswith("skimage") and getattr(found, "__name__", "") == f"{module}.{name}":
        return importlib.import_module(f"gpumorph.{module}.{name}")

    # A program may have put our drop-in in the original's place, and the drop-in would call itself.
    if inspect.isfunction(found) and _is_ours(found):
        found = _displaced_original(package, name)
    return _by_device(module, name, found) if inspect.isfunction(found) else found


def the_rest(module: str, ours: dict[str, Any]) -> ModuleHooks:
    """Return the hooks by which a module of ours offers the other names of the original `module`.

    `ours` is the globals of our module. Its `__all__` becomes `_OWN`, since ``import *`` must give
    the other library's names too.
    """
    own = ours.pop("__all__", [])
    ours["_OWN"] = own
    # Python imports submodules, such as the original's, only from a module that has a `__path__`.
    ours.setdefault("__path__", [])

    def names(exported: bool = False) -> list[str]:
        try:
            original = importlib.import_module(module)
        except ImportError:
            return own
        others = getattr(original, "__all__", dir(original)) if exported else dir(original)
        public = [name for name in others if not name.startswith("_")]
        return sorted({*own, *public})

    def attribute(name: str) -> Any:
        if name == "__all__":
            return names(exported=True)
        # The value is stored in our module, so that each later use gets the same wrapper.
        return ours.setdefault(name, theirs(module, name))

    return ModuleHooks(attribute, names)


class Submodules:
    """The finder and loader that let ``import gpumorph.skimage.color`` succeed.

    Python asks the usual finders first, so this one sees only the modules that gpumorph lacks.
    """

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_theirs = name.startswith("gpumorph.skimage.") and "._" not in name
        if is_theirs and importlib.util.find_spec(name.removeprefix("gpumorph.")):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave the making of an empty module to Python."""
        return None

    def exec_module(self, module: ModuleType) -> None:
        ours = vars(module)
        hooks = the_rest(module.__name__.removeprefix("gpumorph."), ours)
        ours["__getattr__"] = hooks.attribute
        ours["__dir__"] = hooks.names


def _is_ours(function: Callable[..., Any]) -> bool:
    return function.__module__.startswith("gpumorph.")


def _displaced_original(package: ModuleType, name: str) -> Callable[..., Any]:
    """Return the function that a program has replaced by ours, from the file that defines it."""
    if "__getattr__" in vars(package):
        # The package loads its files on demand. Its hook may store the original in the package, so
        # the program's replacement is put back afterwards.
        replacement = getattr(package, name)
        original = vars(package)["__getattr__"](name)
        setattr(package, name, replacement)
        return original

    prefix = f"{package.__name__}."
    loaded = list(sys.modules.items())  # Another thread's import must not disturb the loop.
    submodules = [module for full_name, module in loaded if full_name.startswith(prefix)]
    candidates = (vars(submodule).get(name) for submodule in submodules)
    return next(function for function in candidates if function and not _is_ours(function))


def _imported(module: str, name: str) -> ModuleType:
    """Import the module that `name` is left to, or say which package to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES[module.partition(".")[0]]
        raise NoOriginal(
            f"gpumorph leaves {name} to {module}, which cannot be imported; install {package}"
        ) from error


def _by_device(module: str, name: str, on_host: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an original function, so that a call with any array on a GPU goes to its CUDA twin."""
    library, dot, submodule = module.partition(".")

    @functools.wraps(on_host, assigned=("__name__", "__qualname__", "__doc__"))
    def run(*args: Any, **kwargs: Any) -> Any:
        arguments = (*args, *kwargs.values())
        if not any(map(arrays.on_device, arguments)):
            return on_host(*args, **kwargs)
        twin = _imported(_CUDA_TWINS[library] + dot + submodule, name)
        if not hasattr(twin, name):
            raise TypeError(f"{twin.__name__} has no {name}; move the arrays to the host by .get()")
        return getattr(twin, name)(*args, **kwargs)

    # Pickle finds a function by its module and name, and only our module holds this wrapper.
    run.__module__ = f"gpumorph.{module.removeprefix('scipy.')}"
    return run
