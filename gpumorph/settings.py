"""The defaults of a call, such as its backend and threads, from `config` or the environment."""

import ctypes
import importlib.util
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, Token
from typing import TYPE_CHECKING, Any, Literal, get_args

from gpumorph import sharing, validation
from gpumorph.hints import BackendName

if TYPE_CHECKING:
    from pathlib import Path

    from gpumorph.scratch import Scratch

BACKENDS = get_args(BackendName)

# Every call asks for GPUMORPH_BACKEND. To find that it is unset, `os.environ` raises two
# exceptions, which makes a call on a crop a third slower. C's `getenv` sees the same variables.
if os.name == "posix":
    _getenv: Any = ctypes.PyDLL(None).getenv
    _getenv.restype = ctypes.c_char_p
else:
    _getenv = None

# The settings of the enclosing `config` blocks, by name.
_overrides: ContextVar[dict[str, Any] | None] = ContextVar("gpumorph.config", default=None)


def config(
    *,
    backend: BackendName | None = None,
    threads: int | None = None,
    ties: Literal["own", "original"] | None = None,
    scratch: str | os.PathLike[str] | Literal[False] | None = None,
    progress: bool | None = None,
) -> AbstractContextManager[None]:
    """Set defaults inside a ``with`` block, for this thread or asyncio task alone.

    Parameters
    ----------
    backend : {"auto", "cuda", "cpu", "reference"}, optional
        Used by calls that name no backend. Takes precedence over ``GPUMORPH_BACKEND``.
    threads : int, optional
        The most CPU threads that one call may use. Takes precedence over ``GPUMORPH_THREADS``.
    ties : {"own", "original"}, optional
        With "original", the drop-ins decide ties as SciPy and scikit-image do, and round their
        distances alike. That is slower, and runs on the host. The default is "own", which
        gpumorph's other functions always follow.
    scratch : path or False, optional
        A folder that all of Dask's workers can reach. Operators on Dask arrays store their inputs
        and intermediates in a new subfolder, so that none is computed twice or stays in memory.
        That subfolder is removed when the block ends, so compute the results within the block.
        False does without the folder of an enclosing block.
    progress : bool, optional
        Show a bar for each operator that works on a Dask array at the call. It needs tqdm.

    Returns
    -------
    context manager

    Examples
    --------
    >>> with gm.config(backend="reference", threads=1):
    ...     gm.explain(gm.erode, np.zeros((4, 4))).backend
    'reference'
    """
    changes: dict[str, Any] = {}
    if backend is not None:
        changes["backend"] = validation.choice("backend", backend, BACKENDS)
    if threads is not None:
        changes["threads"] = validation.integer("threads", threads, 1)
    if ties is not None:
        changes["ties"] = validation.choice("ties", ties, ("own", "original"))
    if progress is not None:
        changes["progress"] = _checked_progress(progress)
    if scratch is False:
        changes["scratch"] = None
    elif scratch is not None:
        from gpumorph.scratch import checked

        return _with_scratch(changes, checked(scratch))
    return _applied(changes)


@contextmanager
def _with_scratch(changes: dict[str, Any], parent: "Path") -> Iterator[None]:
    from gpumorph.scratch import Scratch

    own = Scratch(parent)
    try:
        with _applied(changes | {"scratch": own}):
            yield
    finally:
        own.remove()


def _checked_progress(value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"progress must be True or False, got {value!r}")
    if value and importlib.util.find_spec("tqdm") is None:
        raise ImportError("progress bars need tqdm; get it with `pip install tqdm`")
    return value


def calling(operator: str) -> AbstractContextManager[None]:
    """Name the public function at work inside a ``with`` block, for its bar and its warnings."""
    return _applied({"operator": operator})


@contextmanager
def _applied(changes: dict[str, Any]) -> Iterator[None]:
    token = apply(changes)
    try:
        yield
    finally:
        restore(token)


def apply(changes: dict[str, Any]) -> Token[Any]:
    """Change the settings, unchecked, until the result is given to `restore`."""
    return _overrides.set((_overrides.get() or {}) | changes)


restore = _overrides.reset


def default_backend() -> str | None:
    """Return the backend for calls that name none; None means where the array lives."""
    overrides = _overrides.get()
    if overrides and "backend" in overrides:
        return overrides["backend"]
    if _getenv and not _getenv(b"GPUMORPH_BACKEND"):
        return None
    name = os.environ.get("GPUMORPH_BACKEND")
    return validation.choice("GPUMORPH_BACKEND", name, BACKENDS) if name else None


def host_backend() -> BackendName:
    """Return the backend for a step that no GPU can run."""
    return "reference" if default_backend() == "reference" else "cpu"


def wants_original_ties() -> bool:
    """Tell whether the drop-ins must break ties as SciPy and scikit-image do."""
    overrides = _overrides.get()
    return overrides is not None and overrides.get("ties") == "original"


def operator() -> str:
    """Return the name that `calling` has given."""
    return (_overrides.get() or {}).get("operator", "gpumorph")


def scratch() -> "Scratch | None":
    return (_overrides.get() or {}).get("scratch")


def shows_progress() -> bool:
    return (_overrides.get() or {}).get("progress", False)


def cores() -> int:
    """Return how many cores this process may use."""
    get_affinity = getattr(os, "sched_getaffinity", None)  # Not every system has it.
    if get_affinity:
        return len(get_affinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """Return the most threads for one call, never more than the cores."""
    overrides = _overrides.get()
    count = overrides.get("threads") if overrides else None
    if count:
        return min(count, cores())

    text = os.environ.get("GPUMORPH_THREADS", "").strip()
    if not text:
        return min([cores(), *sharing.bounds()])
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"GPUMORPH_THREADS must be an integer of at least 1, got {text!r}")
    return min(int(text), cores())
