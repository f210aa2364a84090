"""Thinning masks to lines."""

from typing import Any

from gpumorph import validation
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import operator
from gpumorph.calls.job import job
from gpumorph.hints import ArrayT, Axes, BackendName, Image
from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.skeletons.step import Rule, Thinning, thinned

_MAX_ROUNDS = 2**60  # No image needs so many, and the number fits a 64-bit integer.


@operator
def thin(
    mask: Image[ArrayT],
    *,
    iterations: int | None = None,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Thin a 2-D mask by Guo and Hall's rule, as scikit-image's ``thin`` does.

    Parameters
    ----------
    mask : array
        Non-zero is foreground, and all beyond the border is background.
    iterations : int, optional
        The most rounds, each of which peels a pixel off every side. By default, until stable.
    {axes}
    {where}

    {marks}

    Examples
    --------
    >>> gm.thin(np.ones((3, 6))).astype(int)
    array([[0, 0, 0, 0, 0, 0],
           [0, 1, 1, 1, 1, 0],
           [0, 0, 0, 0, 0, 0]])
    """
    rounds = None if iterations is None else validation.integer("iterations", iterations, 0)
    return _thinning_job(mask, {2: "guo_hall"}, rounds, axes, backend, out)


@operator
def skeletonize(
    mask: Image[ArrayT],
    *,
    axes: Axes = None,
    backend: BackendName | None = None,
    out: Array | None = None,
) -> ArrayT:
    """Reduce a 2-D or 3-D mask to centred curves with the same topology.

    In 2-D it equals scikit-image's. In 3-D it keeps every component, tunnel and cavity, and the
    tips of branches; docs/algorithms.md gives the rule.

    Parameters
    ----------
    mask : array
        Non-zero is foreground, and all beyond the border is background.
    {axes}
    {where}

    {marks}

    Examples
    --------
    >>> np.argwhere(gm.skeletonize(np.ones((3, 3, 7))))[:2]
    array([[1, 1, 0],
           [1, 1, 1]])
    """
    return _thinning_job(mask, {2: "zhang_suen", 3: "curves"}, None, axes, backend, out)


def _thinning_job(
    mask: Any,
    rules: dict[int, Rule],
    rounds: int | None,
    axes: Axes,
    backend: BackendName | None,
    out: Array | None,
) -> Any:
    """Check the arguments, and plan the thinning. `rules` has a rule for each number of axes."""
    received = operands.image("mask", mask)
    spanned = checks.axes(axes, received.ndim)
    if len(spanned) not in rules:
        raise ValueError(
            f"mask must have {' or '.join(map(str, rules))} axes, or axes must name so many; "
            f"got {len(spanned)} of shape {received.shape}"
        )
    if rounds is not None:
        rounds = min(rounds, _MAX_ROUNDS)
    by = Thinning(rules[len(spanned)], rounds)
    return job(
        thinned,
        (received,),
        by,
        backend=backend,
        out=out,
        axes=spanned,
        result=BOOL,
        ordered=True,
        batch_first=True,
    )
