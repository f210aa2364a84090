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
    return _thin(mask, {2: "guo_hall"}, rounds, axes, backend, out)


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
    return _thin(mask, {2: "zhang_suen", 3: "curves"}, None, axes, backend, out)


def _thin(
    mask: Any, rules: dict[int, Rule], rounds: int | None, axes: Any, backend: Any, out: Any
) -> Any:
    mask = operands.image("mask", mask)
    axes = checks.axes(axes, mask.ndim)
    if len(axes) not in rules:
        raise ValueError(
            f"mask must have {' or '.join(map(str, rules))} axes, or axes must name so many; "
            f"got {len(axes)} of shape {mask.shape}"
        )
    how: dict[str, Any] = {"axes": axes, "result": BOOL, "ordered": True, "batch_first": True}
    by = Thinning(rules[len(axes)], rounds and min(rounds, 2**60))
    return job(thinned, (mask,), by, backend=backend, out=out, **how)
