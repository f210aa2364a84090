"""`accelerate`, and what it returns."""

import threading
from typing import Any, Self

from gpumorph.acceleration.ledger import Ledger

_lock = threading.RLock()


class Acceleration:
    """Is in force until `undo`, or the end of its ``with`` block. The latest in force decides."""

    def __init__(self, exact: bool, check: bool = False, ledger: Ledger | None = None) -> None:
        from gpumorph.acceleration import calls, patches

        self.exact, self.check, self.ledger = exact, check, ledger or Ledger()
        with _lock:
            calls.in_force = (*calls.in_force, self)
            patches.install()

    def undo(self) -> None:
        """Put the originals back, unless another is still in force."""
        from gpumorph.acceleration import calls, patches

        with _lock:
            calls.in_force = tuple(handle for handle in calls.in_force if handle is not self)
            if not calls.in_force:
                patches.remove()

    def report(self) -> str:
        """Return each function's calls, how many we took, their time, and why we left others."""
        return self.ledger.text()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.undo()


def accelerate(*, exact: bool = True) -> Acceleration:
    """Make SciPy's, scikit-image's and edt's own functions run on gpumorph, in this process.

    It reaches them wherever they were or will be imported, inside other libraries too.

    Parameters
    ----------
    exact : bool
        Whether a call goes to the original wherever the results could differ. Without it, ties in
        a watershed and among nearest pixels go by gpumorph's rules, which is quicker.

    Returns
    -------
    handle
        With ``undo()`` and ``report()``. It is also a context manager.

    Examples
    --------
    >>> from scipy.ndimage import minimum_filter
    >>> with gm.accelerate() as handle:
    ...     eroded = minimum_filter(np.ones((500, 500)), 9)
    >>> handle.report().splitlines()[1].split()[:3]
    ['scipy.ndimage.minimum_filter', '1', '1']
    """
    if not isinstance(exact, bool):
        raise TypeError(f"exact must be True or False, got {exact!r}")
    return Acceleration(exact)


_of_ipython: list[Acceleration] = []


def load_ipython_extension(_shell: Any) -> None:
    """``%load_ext gpumorph``"""
    _of_ipython.append(accelerate())


def unload_ipython_extension(_shell: Any) -> None:
    while _of_ipython:
        _of_ipython.pop().undo()
