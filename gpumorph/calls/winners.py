"""The job that finds winners: for each pixel of a result, the index of the pixel that decides it.

The job is called as a public function is, so that tracers record it.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from gpumorph.calls.job import job
from gpumorph.calls.operands import Operand
from gpumorph.footprints.footprint import Footprint


class How(NamedTuple):
    """Names for the items of the argument `how`: the fields of a `Choosing`, less the footprint.

    The argument itself is a plain tuple, with or without the last items. Exported PyTorch programs
    store the items by position, so their order must not change, and a new one needs a default.
    """

    kind: Literal["filter", "quantile", "reconstruct", "area"]
    highest: bool  # whether the highest pixel wins
    mode: str
    cval: float
    omit_nan: bool
    amount: float  # an area's size, or a quantile's q
    is_wide: bool = False  # whether the indices that keys give are int64
    copies: int = 256  # of the given heights


def winners(
    image: Operand,
    other: Operand | None = None,
    *,
    footprint: Footprint,
    axes: Sequence[int],
    backend: str | None,
    how: tuple[Any, ...],
) -> Any:
    """Plan the search. `other` is a mask or heights, and `how` has the items of a `How`."""
    # Every call imports this file, but only a gradient needs these steps and their families.
    from gpumorph.planning.gradients import winners as steps

    if image.size > steps.MAX_PIXELS:
        raise ValueError(f"a gradient is taken of fewer than 2**30 pixels, got {image.size}")
    rule = How(*how)
    by = steps.Choosing(
        rule.kind,
        footprint,
        rule.highest,
        rule.mode,
        rule.cval,
        rule.omit_nan,
        rule.amount,
        rule.is_wide,
        rule.copies,
        other.shape if other is not None and rule.kind == "filter" else None,
    )
    images = (image,) if other is None else (image, other)
    return job(steps.winners, images, by, backend=backend, out=None, axes=tuple(axes), ordered=True)
