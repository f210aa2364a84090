"""The distance transform by its separable definition."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend.shared import distance
from gpumorph.planning.distance.transform import DistancePass


def run(step: distance.AnyPart, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return distance.run(step, operands, one_pass, coordinates)


def one_pass(
    step: DistancePass, source: np.ndarray, nearest: np.ndarray | None, owned: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Give each pixel the least cost of any pixel on its line, the first of equals."""
    lines = np.moveaxis(source, step.axis, -1)
    positions = np.arange(lines.shape[-1])
    if step.first:
        sites = nearest_on_the_line(lines if step.to_true else ~lines)
        costs = cost(step, np.abs(sites - positions), step.store.type(0))
        costs[sites < 0] = step.none
    else:
        costs = np.full_like(lines, step.none)
        sites = np.full(lines.shape, -1)
        for site in positions:
            theirs = lines[..., site, None]
            exists = theirs != step.none
            offered = cost(step, np.abs(positions - site), np.where(exists, theirs, 0))
            better = exists & (offered < costs)
            costs[better] = offered[better]
            sites[better] = site

    if step.place:
        codes = sites * step.place
        if nearest is not None:
            codes += np.take_along_axis(np.moveaxis(nearest, step.axis, -1), sites, -1)
        nearest = np.ascontiguousarray(np.moveaxis(np.where(sites < 0, -1, codes), -1, step.axis))
    return np.ascontiguousarray(np.moveaxis(finished(step, costs), -1, step.axis)), nearest


def nearest_on_the_line(targets: np.ndarray) -> np.ndarray:
    length = targets.shape[-1]
    positions = np.arange(length)
    before = np.maximum.accumulate(np.where(targets, positions, -2 * length), -1)
    backward = np.where(targets, positions, 3 * length)[..., ::-1]
    after = np.minimum.accumulate(backward, -1)[..., ::-1]
    sites = np.where(positions - before <= after - positions, before, after)
    return np.where(targets.any(-1, keepdims=True), sites, -1)


def cost(step: DistancePass, gaps: np.ndarray, so_far: np.ndarray | np.generic) -> np.ndarray:
    gaps = gaps.astype(step.store)
    own = step.store.type(step.weight) * (gaps * gaps if step.metric == "euclidean" else gaps)
    return np.maximum(own, so_far) if step.metric == "chessboard" else own + so_far


def finished(step: DistancePass, costs: np.ndarray) -> np.ndarray:
    if step.result is None:
        return costs
    if step.limit is not None:
        return (costs <= step.limit) == step.to_true
    distances = np.where(costs == step.none, np.inf, costs)
    return (np.sqrt(distances) if step.metric == "euclidean" else distances).astype(step.result)


def coordinates(nearest: np.ndarray, digits: Sequence[tuple[int, int]]) -> np.ndarray:
    """Split codes into one index for each pair of place and length."""
    indices = np.empty((len(digits), *nearest.shape), np.int64)
    for plane, (place, length) in zip(indices, digits, strict=True):
        np.floor_divide(nearest, place, out=plane)  # -1 stays -1.
        np.fmod(plane, length, out=plane)
        if length == 1:
            plane[nearest < 0] = -1
    return indices
