"""`accelerate`, and what it returns."""

import time
from typing import Any, Self

from gpumorph import loading
from gpumorph.acceleration import report as reporting
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.ledger import Ledger


class Acceleration:
    """Is in force until `undo`, or the end of its ``with`` block. The latest in force decides.

    Without a ledger, calls are not counted.
    """

    def __init__(
        self,
        exact: bool,
        check: bool = False,
        ledger: Ledger | None = None,
        times_the_rest: bool = False,
        gpu: Gpu | None = None,
    ) -> None:
        patches = loading.imported("gpumorph.acceleration.patches")
        self.exact = exact
        self.check = check
        self.ledger = ledger
        self.times_the_rest = times_the_rest
        self.gpu = gpu
        self._start = time.perf_counter()
        self._end: float | None = None
        patches.add(self)

    def undo(self) -> None:
        """Put the originals back, unless another is still in force."""
        from gpumorph.acceleration import patches

        self._end = self._end or time.perf_counter()
        patches.remove(self)

    def report(self) -> str:
        """Return each function's calls and time, why any were left, and where the time went."""
        seconds = (self._end or time.perf_counter()) - self._start
        return reporting.text(self.ledger or Ledger(), seconds, self.times_the_rest)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.undo()


def accelerate(*, exact: bool = True, report: bool = False, gpu: bool = False) -> Acceleration:
    """Make SciPy's, scikit-image's and edt's own functions run on gpumorph, in this process.

    It reaches them wherever they were or will be imported, inside other libraries too.

    Parameters
    ----------
    exact : bool
        Whether the results must be the originals', bit for bit, except for the rounding of sums
        in measurements. Without it, ties and the last bit of a distance go by gpumorph's rules,
        which is quicker.
    report : bool
        Whether the report also times the functions of ``scipy.ndimage`` and scikit-image that
        gpumorph never takes. Otherwise those are not touched.
    gpu : bool
        Whether calls on NumPy arrays run with ``backend="auto"``, unless a backend is configured,
        and the functions of ``cupyx.scipy.ndimage`` and cuCIM are taken over too. If no GPU is
        usable, the first call prints one line that says why, and the program runs on the CPU.
        This is inherited from a `run` or an `accelerate` that is in force.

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
    for name, value in (("exact", exact), ("report", report), ("gpu", gpu)):
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be True or False, got {value!r}")

    # A program that calls this itself must not switch off the `--gpu` or `--check` of its `run`.
    outer = loading.imported("gpumorph.acceleration.visits").in_force
    check = any(handle.check for handle in outer)
    device = next((handle.gpu for handle in outer if handle.gpu is not None), None)
    if gpu and device is None:
        device = Gpu()
    return Acceleration(exact, check, Ledger(), times_the_rest=report, gpu=device)


_of_ipython: list[Acceleration] = []


def load_ipython_extension(_shell: Any) -> None:
    """``%load_ext gpumorph``"""
    _of_ipython.append(accelerate())


def unload_ipython_extension(_shell: Any) -> None:
    while _of_ipython:
        _of_ipython.pop().undo()
