"""Rank filters."""

from typing import Any, get_args

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, Image, Mode, NanPolicy
from gpumorph.planning.ranks.quantile import Ranking, quantile


def _quantile_job(
    image: Any,
    q: float,
    footprint: Any,
    mode: Mode,
    cval: Any,
    nan_policy: NanPolicy,
    axes: Axes,
    backend: BackendName | None,
    out: Array | None,
) -> Any:
    """Check the arguments of a rank filter, and plan it."""
    received = operands.image("image", image)
    spanned = checks.axes(axes, received.ndim)
    omit = validation.choice("nan_policy", nan_policy, get_args(NanPolicy)) == "omit"
    q = validation.finite("q", q)  # This comes first, to catch a footprint given in its place.
    by = Ranking(
        footprint=checks.flat_footprint(footprint, spanned, received),
        q=q,
        mode=validation.choice("mode", mode, checks.MODES),
        cval=checks.cval(cval, received.dtype) if mode == "constant" else 0,
        omit_nan=omit and received.dtype.kind == "f",
    )
    if not 0 <= by.q <= 1:
        raise ValueError(f"q must be from 0 to 1, got {q!r}")
    return job(quantile, (received,), by, backend=backend, out=out, axes=spanned)


@operator
def quantile_filter(
    image: Image[ArrayT],
    q: float,
    footprint: Any = None,
    *,
    mode: Mode = "ignore",
    cval: Any = 0,
    nan_policy: NanPolicy = "propagate",
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Sort the n values in erosion's window, and take that at index ``min(floor(q * n), n - 1)``.

    An ignored border and omitted NaNs make n smaller. The footprint must be flat.

    Parameters
    ----------
    {image}
    q : number
        From 0, which erodes, to 1.
    {footprint}
    {border}
    {axes}
    {where}

    {returns}

    Examples
    --------
    >>> gm.quantile_filter(np.array([5, 1, 9, 3, 7, 2]), 0.25, gm.box(5))
    array([1, 3, 3, 2, 3, 2])
    """
    return _quantile_job(image, q, footprint, mode, cval, nan_policy, axes, backend, out)


@operator
def median_filter(
    image: Image[ArrayT],
    footprint: Any = None,
    *,
    mode: Mode = "ignore",
    cval: Any = 0,
    nan_policy: NanPolicy = "propagate",
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Take the middle value of each window, and of two the higher: remove noise, and keep edges.

    Parameters
    ----------
    {image}
    {footprint}
    {border}
    {axes}
    {where}

    {returns}

    Examples
    --------
    >>> gm.median_filter(np.array([1, 1, 9, 1, 5, 5]), gm.box(3))
    array([1, 1, 1, 5, 5, 5])
    """
    return _quantile_job(image, 0.5, footprint, mode, cval, nan_policy, axes, backend, out)
