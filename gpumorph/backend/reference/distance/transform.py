"""The distance transform by its separable definition."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend.shared import distance
from gpumorph.planning.distance.transform import DistancePass

_NO_SITE = -1  # the position, and the code, for a pixel whose line offers no cost


def run(step: distance.AnyPart, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return distance.run(step, operands, one_pass, coordinates)


def one_pass(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Give each pixel the least cost that any pixel on its line offers. The first wins ties.

    `source` is the mask in the first pass, and the costs after that. The result is a pair: the
    costs or the final distances, and the codes of the nearest pixels if the step has a `place`.
    """
    lines = np.moveaxis(source, step.axis, -1)
    positions = np.arange(lines.shape[-1])
    if step.first:
        sites = nearest_on_the_line(lines if step.to_true else ~lines)
        costs = cost(step, np.abs(sites - positions), step.store.type(0))
        costs[sites == _NO_SITE] = step.none
    else:
        costs = np.full_like(lines, step.none)
        sites = np.full(lines.shape, _NO_SITE)
        for site in positions:
            site_costs = lines[..., site, None]
            exists = site_costs != step.none
            offered = cost(step, np.abs(positions - site), np.where(exists, site_costs, 0))
            better = exists & (offered < costs)
            costs[better] = offered[better]
            sites[better] = site

    if step.place:
        codes = sites * step.place
        if nearest is not None:
            earlier_codes = np.moveaxis(nearest, step.axis, -1)
            codes += np.take_along_axis(earlier_codes, sites, -1)
        codes = np.where(sites == _NO_SITE, _NO_SITE, codes)
        nearest = np.ascontiguousarray(np.moveaxis(codes, -1, step.axis))

    result = np.moveaxis(finished(step, costs), -1, step.axis)
    return np.ascontiguousarray(result), nearest


def nearest_on_the_line(targets: np.ndarray) -> np.ndarray:
    """Return the position of each pixel's nearest target along the last axis, or -1 if none.

    The earlier of two targets wins a tie.
    """
    length = targets.shape[-1]
    positions = np.arange(length)

    # A side without a target gets a position so distant that any true target is nearer.
    far_before = -2 * length
    far_after = 3 * length
    before = np.maximum.accumulate(np.where(targets, positions, far_before), -1)
    backward = np.where(targets, positions, far_after)[..., ::-1]
    after = np.minimum.accumulate(backward, -1)[..., ::-1]

    sites = np.where(positions - before <= after - positions, before, after)
    return np.where(targets.any(-1, keepdims=True), sites, _NO_SITE)


def cost(step: DistancePass, gaps: np.ndarray, so_far: np.ndarray | np.generic) -> np.ndarray:
    """Return what sites with the costs `so_far` offer to pixels that are `gaps` steps away."""
    gaps = gaps.astype(step.store)
    along = step.store.type(step.weight) * (gaps * gaps if step.metric == "euclidean" else gaps)
    if step.metric == "chessboard":
        return np.maximum(along, so_far)
    return along + so_far


def finished(step: DistancePass, costs: np.ndarray) -> np.ndarray:
    """Turn the last pass's costs into distances or a mask. An earlier pass keeps its costs."""
    if step.result is None:
        return costs
    if step.limit is not None:
        return (costs <= step.limit) == step.to_true
    distances = np.where(costs == step.none, np.inf, costs)
    if step.metric == "euclidean":
        distances = np.sqrt(distances)
    return np.minimum(distances, step.ceiling).astype(step.result)


def coordinates(nearest: np.ndarray, digits: Sequence[tuple[int, int]]) -> np.ndarray:
    """Split codes into one index for each pair of place and length. A code of -1 gives -1."""
    indices = np.empty((len(digits), *nearest.shape), np.int64)
    for plane, (place, length) in zip(indices, digits, strict=True):
        np.floor_divide(nearest, place, out=plane)
        np.fmod(plane, length, out=plane)
        if length == 1:  # Both operations keep -1 as it is, except for a remainder modulo 1.
            plane[nearest < 0] = -1
    return indices
