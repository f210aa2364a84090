"""Taking over other libraries' functions as they are imported, and giving them back.

A Python function keeps its identity, and gets new code that passes the call on. So every
reference to it follows, wherever it was stored, and it pickles as before. edt's functions are
compiled, and are replaced instead wherever a module or a closure holds them.
"""

import contextlib
import functools
import gc
import importlib.util
import inspect
import sys
import threading
import types
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

from gpumorph.acceleration.calls import Call

# For each package, the module of ours that stands in for it
_PACKAGES = {"scipy.ndimage": "gpumorph.ndimage", "edt": "gpumorph.acceleration.edt"}
_PACKAGES |= {
    f"skimage.{name}": f"gpumorph.skimage.{name}"
    for name in ("feature", "filters", "measure", "morphology", "restoration", "segmentation")
}

_lock = threading.RLock()
_undo: dict[Any, Callable[[], None]] = {}  # for each function or module that has been patched


def _package_of(name: str) -> str | None:
    """Return the package whose public functions a module may define."""
    package = name if name == "edt" else name.rpartition(".")[0]
    return package if package in _PACKAGES else None


class _Finder:
    """Has the usual finders find a module, and patches it once it has run."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not _package_of(name):
            return None
        specs = (f.find_spec(name, path, target) for f in sys.meta_path if f is not self)
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _patch(module)


_finder = _Finder()


def install() -> None:
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
        for name, module in list(sys.modules.items()):
            if _package_of(name) and module is not None:
                _patch(module)


def remove() -> None:
    with _lock:
        with contextlib.suppress(ValueError):
            sys.meta_path.remove(_finder)
        while _undo:
            _undo.popitem()[1]()


def _patch(module: types.ModuleType) -> None:
    package = str(_package_of(module.__name__))
    ours = importlib.import_module(_PACKAGES[package])
    found = {name: vars(module)[name] for name in ours._OWN if name in vars(module)}
    with _lock:
        if _finder not in sys.meta_path or module in _undo:
            return
        if package == "edt":
            pairs = [
                (f, _stand_in(f, Call(package, n, f, getattr(ours, n)))) for n, f in found.items()
            ]
            _swap(pairs)
            _undo[module] = lambda: _swap([pair[::-1] for pair in pairs])
            return
        for name, function in found.items():
            # Decorators stay in front, and go on warning of what is deprecated.
            inner = inspect.unwrap(function)
            if (
                inspect.isfunction(inner)
                and inner.__module__ == module.__name__
                and inner not in _undo
            ):
                _redirect(inner, Call(package, name, _copy(inner), getattr(ours, name)))


def _copy(function: Any) -> Callable[..., Any]:
    parts = (
        function.__code__,
        function.__globals__,
        None,
        function.__defaults__,
        function.__closure__,
    )
    copy = types.FunctionType(*parts)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _passing_on(*args: Any, **kwargs: Any) -> Any:
    call: Any = "the call"  # A constant, since the code will run among another module's globals
    return call(args, kwargs)


def _redirect(function: Any, call: Call) -> None:
    code, template = function.__code__, _passing_on.__code__
    if code.co_freevars:
        return
    constants = tuple(call if each == "the call" else each for each in template.co_consts)
    function.__signature__ = inspect.signature(function)
    function.__code__ = template.replace(co_consts=constants, co_name=code.co_name)

    def undo() -> None:
        function.__code__ = code
        del function.__signature__

    _undo[function] = undo


def _stand_in(function: Any, call: Call) -> Any:
    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        return call(args, kwargs)

    return run


def _swap(pairs: list[tuple[Any, Any]]) -> None:
    """Replace the first of each pair by the second, in modules and in closures."""
    others = {id(old): new for old, new in pairs}
    for holder in gc.get_referrers(*(old for old, _ in pairs)):
        if isinstance(holder, types.CellType):
            holder.cell_contents = others[id(holder.cell_contents)]
        elif type(holder) is dict and "__name__" in holder and "__spec__" in holder:
            holder.update({k: others[id(v)] for k, v in holder.items() if id(v) in others})
