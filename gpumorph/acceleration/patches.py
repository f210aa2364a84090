"""Taking over other libraries' functions as they are imported, and giving them back.

A Python function is changed in place, as `injection` describes. edt's functions are compiled, and
are replaced instead wherever a module or a closure holds them.
"""

import contextlib
import functools
import gc
import importlib.util
import inspect
import os
import sys
import threading
import types
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from typing import Any

from gpumorph import loading
from gpumorph.acceleration import catalogue, gate, injection, ledger, visits
from gpumorph.dropins import declaration, versions

_TIMED = ("scipy.ndimage", "skimage")  # A report times all public functions within these.

Undo = Callable[[], None]

_lock = threading.RLock()
_taken_over: dict[Any, Undo] = {}  # by function, or for edt by module
_twins: dict[Any, Undo] = {}  # by function of CuPy's or cuCIM's
_timed: dict[Any, Undo] = {}  # by function


def _new_lock() -> None:
    """A child has none of the other threads, of which one may have held the lock."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


def add(handle: visits.Handle) -> None:
    with _lock:
        is_news = not visits.in_force or (handle.times_the_rest and not _is_timing())
        is_news = is_news or (handle.gpu is not None and not _wants_a_gpu())
        visits.in_force = (*visits.in_force, handle)
        if _finder not in sys.meta_path:
            sys.meta_path.insert(0, _finder)
    if is_news:
        modules = [each for name, each in list(sys.modules.items()) if each and _is_watched(name)]
        for module in modules:
            _take_over(module)
        for module in modules:
            _time(module)


def remove(handle: visits.Handle) -> None:
    with _lock:
        visits.in_force = tuple(other for other in visits.in_force if other is not handle)
        while _timed and not _is_timing():
            _timed.popitem()[1]()
        while _twins and not _wants_a_gpu():
            _twins.popitem()[1]()
        if not visits.in_force:
            with contextlib.suppress(ValueError):
                sys.meta_path.remove(_finder)
            while _taken_over:
                _taken_over.popitem()[1]()


def _is_timing() -> bool:
    return any(handle.times_the_rest for handle in visits.in_force)


def _wants_a_gpu() -> bool:
    return any(handle.gpu is not None for handle in visits.in_force)


def _is_served(package: str) -> bool:
    return package in catalogue.PACKAGES or (package in catalogue.TWINS and _wants_a_gpu())


def _package_of(name: str) -> str | None:
    """Return the package with drop-ins whose public functions a module may define."""
    package = name if name == "edt" else name.rpartition(".")[0]
    return package if _is_served(package) else None


def _is_watched(name: str) -> bool:
    is_within = any(f"{name}.".startswith(f"{package}.") for package in _TIMED)
    return _package_of(name) is not None or (is_within and _is_timing())


class _Finder(threading.local):
    """Has the other finders find a module, and patches it once it has run."""

    is_asking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if self.is_asking or not _is_watched(name):
            return None
        self.is_asking = True  # Python asks us again, and then each other hook in its own way.
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.is_asking = False
        if spec is not None and hasattr(spec.loader, "exec_module"):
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
        _take_over(module)
        _time(module)


_finder = _Finder()


def _take_over(module: types.ModuleType) -> None:
    package = _package_of(module.__name__)
    if package is None:
        return
    functions = [each for each in catalogue.taken(package) if each.name in vars(module)]
    if functions and (reason := versions.unknown(package)):
        _say_once(f"{reason}, so its calls are not accelerated")
    if package == "edt":
        _replace_compiled(module, functions)
        return
    is_twin = package in catalogue.TWINS
    patched = _twins if is_twin else _taken_over
    new_gate = gate.TwinGate if is_twin else gate.Gate
    with _lock, loading.not_collecting():
        if not (visits.in_force and _is_served(package)):
            return
        for listed in functions:
            # Decorators stay in front, and go on warning of what is deprecated.
            theirs = inspect.unwrap(vars(module)[listed.name])
            is_new = injection.can_intercept(theirs) and theirs not in patched
            if is_new and theirs.__module__ == module.__name__:
                hook = new_gate(listed, theirs).hook()
                patched[theirs] = injection.intercept(theirs, hook)


@functools.cache
def _say_once(message: str) -> None:
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)


def _time(module: types.ModuleType) -> None:
    # A twin's function only queues its work, so its time would tell nothing.
    if not _is_timing() or _package_of(module.__name__) in catalogue.TWINS:
        return
    for package, name, function in _public_functions(module):
        ours = catalogue.drop_ins(package).get(name)
        reason = ledger.NOT_OURS if ours is None else declaration.of(ours).never_taken
        with _lock:
            is_new = function not in _taken_over and function not in _timed
            if reason and reason != declaration.NO_QUICKER and is_new and _is_timing():
                hook = functools.partial(visits.only_timed, f"{package}.{name}", reason)
                _timed[function] = injection.intercept(function, gate.uncompiled(hook))


def _public_functions(module: types.ModuleType) -> Iterator[tuple[str, str, Any]]:
    """Yield each that a module holds, with the package that exports it and its name there.

    A package lists its names either before it loads a file on demand, or after it has loaded all.
    """
    for package in (module.__name__, module.__name__.rpartition(".")[0]):
        exporter = getattr(sys.modules.get(package), "__dict__", {})
        if "__path__" not in exporter or "._" in package or not _is_watched(package):
            continue
        for name in exporter.get("__all__", ()):
            function = vars(module).get(name)
            function = inspect.unwrap(function) if inspect.isfunction(function) else None
            if injection.can_intercept(function) and _is_watched(str(function.__module__)):
                yield package, name, function


def _replace_compiled(module: types.ModuleType, functions: list[catalogue.Listed]) -> None:
    originals = [vars(module)[listed.name] for listed in functions]
    # Making a stand-in imports its drop-in, which must not wait for our lock.
    pairs = list(zip(originals, map(_stand_in, originals, functions), strict=True))
    with _lock:
        if visits.in_force and pairs and module not in _taken_over:
            _swap(pairs)
            _taken_over[module] = lambda: _swap([(new, old) for old, new in pairs])


def _stand_in(theirs: Any, listed: catalogue.Listed) -> Any:
    hook = gate.Gate(listed, theirs).hook()
    original = functools.partial(theirs)  # `_swap` would replace the function itself in a closure.
    parameters = inspect.signature(listed.drop_in()).parameters
    positional = [key for key, each in parameters.items() if each.kind is not each.KEYWORD_ONLY]

    @functools.wraps(theirs)
    def run(*args: Any, **kwargs: Any) -> Any:
        by_position = dict(zip(positional, args, strict=False))
        fits = len(args) <= len(positional) and by_position.keys().isdisjoint(kwargs)
        named = by_position | kwargs if fits else {}
        with hook({positional[0]: gate.UNNAMED} | named) as visit:
            return visit.result if visit.is_taken else original(*args, **kwargs)

    return run


def _swap(pairs: list[tuple[Any, Any]]) -> None:
    """Replace the first of each pair by the second, in modules and in closures."""
    others = {id(old): new for old, new in pairs}
    for holder in gc.get_referrers(*(old for old, _ in pairs)):
        if isinstance(holder, types.CellType):
            holder.cell_contents = others[id(holder.cell_contents)]
        elif type(holder) is dict and "__name__" in holder and "__spec__" in holder:
            holder.update({k: others[id(v)] for k, v in holder.items() if id(v) in others})
