"""A distance transform, given a backend's pass along one axis and its splitting of codes."""

from collections.abc import Callable, Sequence
from typing import Any

from gpumorph.arrays import Array
from gpumorph.planning.distance.transform import Coordinates, Distance, DistancePass, OnePass

AnyPart = Distance | OnePass | Coordinates


def run(
    step: AnyPart,
    operands: list[Array],
    one_pass: Callable[[DistancePass, Array, Array | None, bool], tuple[Array, Array | None]],
    split: Callable[[Array, Sequence[tuple[int, int]]], Array],
) -> Any:
    """`one_pass` takes a mask or costs, any codes, and whether it may overwrite them."""
    if isinstance(step, Coordinates):
        return split(operands[0], step.digits)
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
