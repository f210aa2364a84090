"""Which backend runs a call, and why."""

import functools
import importlib.util
import os
import warnings
from typing import Self

from gpumorph import loading, settings, validation
from gpumorph.backend.cuda import probe
from gpumorph.backend.protocol import Backend


class Status(str):
    """A sentence about a backend. It is true, and has `usable` set, if the backend can run."""

    usable: bool

    def __new__(cls, text: str, usable: bool = True) -> Self:
        status = super().__new__(cls, text)
        status.usable = usable
        return status

    def __bool__(self) -> bool:
        return self.usable


def backends() -> dict[str, Status]:
    """Report which backends can run here.

    Returns
    -------
    dict
        For "cuda", "cpu" and "reference", a string that says "usable", or why not and how to
        cure it. Its truth value and its ``usable`` attribute tell which.

    Examples
    --------
    >>> gm.backends()["reference"]
    'usable'
    >>> bool(gm.backends()["cpu"])
    True
    """
    return {name: status_of(name) for name in ("cuda", "cpu", "reference")}


_known: dict[str, Status] = {}  # the last status of each backend that has been asked for
_passing: set[str] = set()  # backends whose last problem may go away


def status_of(name: str) -> Status:
    """Tell whether one backend can run, without starting any other."""
    if name in _known and name not in _passing:
        return _known[name]

    problem = None
    if name == "cuda":
        problem = probe.problem()
    elif name == "cpu":
        problem = _cpu_problem()

    _known[name] = Status("usable") if problem is None else Status(problem, usable=False)
    if isinstance(problem, probe.Passing):
        _passing.add(name)
    else:
        _passing.discard(name)
    return _known[name]


def _cpu_problem() -> str | None:
    """Return why the CPU backend cannot run, or None if it can."""
    try:
        if importlib.util.find_spec("numba") is None:  # Importing Numba would take half a second.
            raise ImportError("it is not installed")
        with loading.undisturbed():
            import llvmlite.binding  # noqa: F401
    except (ImportError, OSError) as error:
        return _without_numba(error)
    return None


def _without_numba(error: Exception) -> str:
    return f"Numba cannot be imported ({error}); run `pip install --upgrade numba`"


def give_up_cpu(error: Exception) -> None:
    """Mark the CPU backend as unusable, since Numba has turned out to be broken.

    Calls on the host then fall back to the reference backend.
    """
    _known["cpu"] = Status(_without_numba(error), usable=False)


def may_change() -> bool:
    """Tell whether a backend that could not run the last time may do so the next."""
    return bool(_passing)


def _after_fork() -> None:
    """A forked child cannot use the GPU that its parent has started."""
    if _known.get("cuda"):
        _known["cuda"] = Status(probe.FORKED, usable=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def load(name: str) -> Backend:
    """Import a backend on first use, so that importing gpumorph stays light."""
    with loading.undisturbed():
        if name == "cuda":
            from gpumorph.backend.cuda.backend import Cuda

            return Cuda()
        if name == "cpu":
            from gpumorph.backend.cpu import Cpu

            return Cpu()
        from gpumorph.backend.reference import Reference

        return Reference()


def choose(requested: str | None, on_device: bool) -> tuple[str, str]:
    """Return the name of the backend for an image, and the reason.

    "auto" gives the backend where the image lives. `calls/auto.py` may then move the call.
    """
    name: str | None
    if requested is not None:
        name = validation.choice("backend", requested, settings.BACKENDS)
        why = "asked for"
    else:
        name = settings.default_backend()
        why = "the configured default"

    if name == "auto" and on_device and not status_of("cuda"):
        name = "cpu"
        why = f"no GPU is usable: {status_of('cuda')}"
    elif name is None or name == "auto":
        name = "cuda" if on_device else "cpu"
        why = "the image is on a GPU" if on_device else "the image is in host memory"

    status = status_of(name)
    if status.usable:
        return name, why
    if name == "cuda":
        raise RuntimeError(f"the cuda backend is not usable: {status}")
    _warn_of_fallback()
    return "reference", str(status)


def is_automatic(requested: str | None) -> bool:
    """Tell whether a call has left the choice of its backend to "auto"."""
    return (requested or settings.default_backend()) == "auto"


@functools.cache
def _warn_of_fallback() -> None:
    """Warn that the CPU backend is unusable. The cache lets this happen only once."""
    message = f"gpumorph uses its slow reference backend: {status_of('cpu')}"
    warnings.warn(message, RuntimeWarning, stacklevel=2)
