"""A distance transform, given a backend's pass along one axis and its splitting of codes."""

from collections.abc import Callable, Sequence

from gpumorph.arrays import Array
from gpumorph.planning.distance.transform import Coordinates, Distance, DistancePass, OnePass

# A whole transform, or one of the parts in which Dask runs it.
AnyPart = Distance | OnePass | Coordinates
# A backend's pass along one axis. It takes the pass, a mask or costs, the codes or None, and
# whether it may overwrite those arrays. It returns the new costs and codes. A code packs the
# position of a pixel's nearest feature into one integer.
PassAlong = Callable[[DistancePass, Array, Array | None, bool], tuple[Array, Array | None]]
# A backend's splitting of codes into an index for each axis, given the step's `digits`.
SplitCodes = Callable[[Array, Sequence[tuple[int, int]]], Array]


def run(
    step: AnyPart, operands: list[Array], one_pass: PassAlong, split: SplitCodes
) -> Array | tuple[Array, Array]:
    """Return the step's result, or a pair of it and the codes or indices."""
    if isinstance(step, Coordinates):
        return split(operands[0], step.digits)

    # The operands are taken out of the list, so that each pass can free the last one's arrays.
    codes = operands.pop() if operands[1:] else None
    costs = operands.pop()
    if isinstance(step, OnePass):
        costs, codes = one_pass(step.along, costs, codes, False)
        return costs if codes is None else (costs, codes)

    for along in step.passes:
        costs, codes = one_pass(along, costs, codes, not along.first)
    if step.indexed:
        codes = split(codes, step.digits)
    return costs if codes is None else (costs, codes)
