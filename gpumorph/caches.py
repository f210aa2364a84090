"""Caches that share one bound on their bytes.

A job, its steps and their lowered forms lie in different caches, and each keeps the same windows
and tables alive. So the caches are weighed together, and emptied together.

A hit is a hit of `functools.lru_cache`, and costs nothing more. A miss only notes its entry, since
a job or a step still grows while it first runs. The next new call weighs those entries.
"""

import functools
import gc
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from gpumorph import arrays

Result = TypeVar("Result")

# The caches keep no more than this, beside what the latest new call has made. That call is spared
# so that repeating it is fast, however large its tables are.
_MOST_BYTES = 64 * 2**20
# Caches that prove fuller than this are emptied, or else each new call might weigh them all again.
_FULL_SHARE = 0.75
_MOST_UNWEIGHED = 256  # entries, since noting an entry keeps it alive

# Weighing looks into these and into our own objects. Anything else might lead to the whole program.
_CONTAINERS = (
    tuple,
    list,
    dict,
    set,
    frozenset,
    functools.partial,
    functools._lru_cache_wrapper,
    types.CellType,
    types.MethodType,
)


class _Ledger:
    """The caches, and what is known of their bytes.

    There is no lock. A race between threads can only misstate the estimate by a few entries.
    """

    def __init__(self) -> None:
        self.caches: list[functools._lru_cache_wrapper[Any]] = []
        self.unweighed: list[object] = []
        # The estimate errs upward: it has evicted entries, and shared arrays more than once.
        self.estimate = 0

    def weigh_new_entries(self) -> None:
        entries, self.unweighed = self.unweighed, []
        self.estimate += _weight(entries)


_ledger = _Ledger()


def bounded(
    maxsize: int, typed: bool = False
) -> Callable[[Callable[..., Result]], "functools._lru_cache_wrapper[Result]"]:
    """Return a `functools.lru_cache` whose keys and results count toward the bound on bytes.

    It lasts as long as the process, so it suits only a function at the top level of a module.
    """

    def decorate(function: Callable[..., Result]) -> "functools._lru_cache_wrapper[Result]":
        @functools.wraps(function)
        def noting(*args: Any, **kwargs: Any) -> Result:
            result = function(*args, **kwargs)
            if len(_ledger.unweighed) >= _MOST_UNWEIGHED:
                _ledger.weigh_new_entries()
            _ledger.unweighed.append((args, kwargs, result))
            return result

        cache = functools.lru_cache(maxsize, typed)(noting)
        _ledger.caches.append(cache)
        return cache

    return decorate


def make_room() -> None:
    """Empty all the caches if they keep too much. Call this before keeping a new plan."""
    _ledger.weigh_new_entries()
    if _ledger.estimate <= _MOST_BYTES:
        return
    _ledger.estimate = _weight(_ledger.caches)
    if _ledger.estimate > _FULL_SHARE * _MOST_BYTES:
        for cache in _ledger.caches:
            cache.cache_clear()
        _ledger.estimate = 0


def _weight(roots: Iterable[object]) -> int:
    """Return the bytes of some objects and of all that they keep alive, on the host or a GPU."""
    seen: dict[int, object] = {}  # It keeps each object, so that no other can take the same id.
    device_bytes = 0
    waiting: list[Any] = [*roots]
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        kind: type = type(value)
        if _is_looked_into(kind):
            waiting += gc.get_referents(value)
        elif kind is types.FunctionType:
            waiting += value.__closure__ or ()
        elif kind is np.ndarray:
            waiting.append(value.base)  # The size of a view leaves out its elements.
        elif arrays.on_device(value):
            device_bytes += value.nbytes
    return device_bytes + sum(map(sys.getsizeof, seen.values()))


@functools.cache
def _is_looked_into(kind: type) -> bool:
    return issubclass(kind, _CONTAINERS) or str(kind.__module__).startswith("gpumorph.")
