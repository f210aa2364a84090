"""The kernels of `gpumorph.backend.cpu.distance.ball_tree`, which explains the method.

A node has the greatest radius in its box. It also has a point and an excess such that
r**2 <= |c - point|**2 + excess, for the ball of radius r around each pixel c of the box.
Places count pixels, so that their differences are exact, and weights turn those into distances.

A box is given by its level and its corner, which is the coordinates of its first pixel.
"""

from typing import NamedTuple

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.distance.constants import (
    BEST,
    EXCESS,
    GAPS,
    GREATEST,
    LEADS,
    LEAF_LEVEL,
    PACKET_LEVEL,
    PLACES,
    POINT,
    WITHIN,
)

_U = np.uint64  # An unsigned index spares Numba's test for a negative one.

_LANES = 2**PACKET_LEVEL
_LEAF_PIXELS = 2**LEAF_LEVEL
_NO_PIXEL = 2**63 - 1  # the bits of a NaN, which are above those of every radius
_ROUNDING = 1e-14  # Bounds are loosened by this share of their terms, so rounding drops no ball.
_TESTS_IN_A_CALL = 2**20  # of nodes and balls, after which `search` returns to Python


class _Tree(NamedTuple):
    """The arguments that both kernels start with."""

    radii: np.ndarray
    axes: np.ndarray
    levels: np.ndarray
    grids: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray


class _Span(NamedTuple):
    """A box along one axis."""

    middle: float  # the place halfway between the first and the last pixel
    half: float  # the distance from there to either
    weight: float  # the axis's squared spacing


@jit.helper
def _extent(tree: _Tree, level: int, corner: np.ndarray, axis: int) -> int:
    """Return a box's last coordinate along an axis, less its first."""
    jit.inline()
    side = 1 << tree.grids[_U(level * len(tree.axes) + axis)].log_side
    return min(side, tree.axes[axis].length - corner[axis]) - 1


@jit.helper
def _span(tree: _Tree, level: int, corner: np.ndarray, axis: int) -> _Span:
    jit.inline()
    half = 0.5 * _extent(tree, level, corner, axis)
    return _Span(corner[axis] + half, half, tree.axes[axis].weight)


@jit.helper
def _node_at(tree: _Tree, level: int, corner: np.ndarray) -> np.uint64:
    """Return where a box's node starts among the nodes."""
    jit.inline()
    rank = len(tree.axes)
    index = 0
    for axis in range(rank):
        grid = tree.grids[_U(level * rank + axis)]
        index = index * grid.count + (corner[axis] >> grid.log_side)
    return _U((tree.levels[level].first + index) * (POINT + rank))


@jit.helper
def _locate(tree: _Tree, level: int, index: int, corner: np.ndarray) -> None:
    """Write the corner of a level's box, given its index in C order."""
    jit.inline()
    rank = len(tree.axes)
    for axis in range(rank - 1, -1, -1):
        grid = tree.grids[_U(level * rank + axis)]
        index, position = divmod(index, grid.count)
        corner[axis] = position << grid.log_side


@jit.helper
def _place(tree: _Tree, corner: np.ndarray, cell: int, axis: int) -> int:
    """Return a coordinate of a pixel in a leaf or a packet."""
    jit.inline()
    return corner[axis] + tree.cells[_U(cell * len(tree.axes) + axis)]


@jit.helper
def _pixel(tree: _Tree, corner: np.ndarray, cell: int) -> int:
    """Return the flat index of a pixel in a leaf or a packet, or -1 if it is beyond the image."""
    jit.inline()
    at = 0
    is_inside = True
    for axis in range(len(tree.axes)):
        place = _place(tree, corner, cell, axis)
        at += place * tree.axes[axis].stride
        is_inside &= place < tree.axes[axis].length
    return at if is_inside else -1


@jit.helper
def _lead(span: _Span, far: float, near: float) -> float:
    """Return the most by which (c - far)**2 exceeds (c - near)**2, for c in a span."""
    jit.inline()
    to_far = (span.middle - far) * (span.middle - far)
    to_near = (span.middle - near) * (span.middle - near)
    more = span.weight * (1 + _ROUNDING)
    less = span.weight * (1 - _ROUNDING)
    return more * to_far + (2 * more * span.half) * abs(far - near) - less * to_near


@jit.helper
def _fit_point(tree: _Tree, level: int, corner: np.ndarray, node: np.ndarray) -> None:
    """Give a node the point at which one zero would explain the radii on its box's faces.

    Any point gives a true bound, since the excess is then found for it.
    """
    jit.inline()
    centre = 0
    for axis in range(len(tree.axes)):
        halfway = _extent(tree, level, corner, axis) >> 1
        centre += (corner[axis] + halfway) * tree.axes[axis].stride

    for axis in range(len(tree.axes)):
        extent = _extent(tree, level, corner, axis)
        stride = tree.axes[axis].stride
        first = centre - (extent >> 1) * stride
        rise = tree.radii[_U(first + extent * stride)] ** 2 - tree.radii[_U(first)] ** 2
        to_middle = rise / (2 * extent * tree.axes[axis].weight) if extent else 0.0
        node[POINT + axis] = corner[axis] + 0.5 * extent - to_middle


@jit.helper
def _bound_pixels(tree: _Tree, corner: np.ndarray, node: np.ndarray) -> None:
    """Make a leaf's node hold for each of its pixels."""
    jit.inline()
    for cell in range(_LEAF_PIXELS):
        at = _pixel(tree, corner, cell)
        if at >= 0:
            square = 0.0
            for axis in range(len(tree.axes)):
                apart = _place(tree, corner, cell, axis) - node[POINT + axis]
                square += tree.axes[axis].weight * apart * apart
            radius = tree.radii[_U(at)]
            node[GREATEST] = max(node[GREATEST], radius)
            node[EXCESS] = max(node[EXCESS], radius * radius - square * (1 - _ROUNDING))


@jit.helper
def _bound_half(tree: _Tree, level: int, corner: np.ndarray, node: np.ndarray) -> None:
    """Make a node hold for one of its halves, whose level and corner are given."""
    jit.inline()
    half = tree.nodes[_node_at(tree, level, corner) :]
    excess = half[EXCESS]
    for axis in range(len(tree.axes)):
        excess += _lead(_span(tree, level, corner, axis), half[POINT + axis], node[POINT + axis])
    node[GREATEST] = max(node[GREATEST], half[GREATEST])
    node[EXCESS] = max(node[EXCESS], excess)


@jit.helper
def _to_second_half(tree: _Tree, level: int, corner: np.ndarray) -> bool:
    """Move a box's corner to its second half, and tell whether that half lies in the image."""
    jit.inline()
    axis = tree.levels[level].split
    corner[axis] += 1 << tree.grids[_U((level - 1) * len(tree.axes) + axis)].log_side
    return corner[axis] < tree.axes[axis].length


def build(
    radii: np.ndarray,
    axes: np.ndarray,
    levels: np.ndarray,
    grids: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    corner: np.ndarray,
    level: int,
    start: int,
    stop: int,
) -> None:
    """Fill the nodes from `start` to `stop` of one level, from the pixels or the level below."""
    tree = _Tree(radii, axes, levels, grids, cells, nodes)
    for index in range(start, stop):
        _locate(tree, level, index, corner)
        node = tree.nodes[_node_at(tree, level, corner) :]
        _fit_point(tree, level, corner, node)
        node[GREATEST] = 0
        node[EXCESS] = -np.inf
        if level == LEAF_LEVEL:
            _bound_pixels(tree, corner, node)
        else:
            _bound_half(tree, level - 1, corner, node)
            if _to_second_half(tree, level, corner):
                _bound_half(tree, level - 1, corner, node)


@jit.helper
def _least_to_beat(
    tree: _Tree, level: int, corner: np.ndarray, node: np.ndarray, packet: np.ndarray
) -> float:
    """Return the least radius among the pixels that a box's balls might hold, or NaN if none."""
    jit.inline()
    for lane in range(_LANES):
        packet[GAPS + lane] = 0
        packet[LEADS + lane] = 0
    for axis in range(len(tree.axes)):
        span = _span(tree, level, corner, axis)
        point = node[POINT + axis]
        places = packet[_U(PLACES + axis * _LANES) :]
        for lane in range(_LANES):
            place = places[lane]
            beyond = max(abs(place - span.middle) - span.half, 0.0)
            packet[GAPS + lane] += span.weight * beyond * beyond
            packet[LEADS + lane] += _lead(span, point, place)

    bits = packet.view(np.int64)  # Radii order as their bits do, and integers reduce in vectors.
    least = _NO_PIXEL
    limit = node[GREATEST] * node[GREATEST]
    least_lead = -node[EXCESS]
    for lane in range(_LANES):
        is_outside = (packet[GAPS + lane] >= limit) | (packet[LEADS + lane] < least_lead)
        least = min(least, _NO_PIXEL if is_outside else bits[BEST + lane])
    return np.int64(least).view(np.float64)


@jit.helper
def _raise_within(
    tree: _Tree, corner: np.ndarray, cell: int, radius: float, packet: np.ndarray
) -> None:
    """Give the radius of a leaf's ball to those of its pixels that have a smaller one."""
    jit.inline()
    for lane in range(_LANES):
        packet[GAPS + lane] = 0
    for axis in range(len(tree.axes)):
        centre = _place(tree, corner, cell, axis)
        weight = tree.axes[axis].weight
        places = packet[_U(PLACES + axis * _LANES) :]
        for lane in range(_LANES):
            apart = places[lane] - centre
            packet[GAPS + lane] += weight * apart * apart

    limit = radius * radius * WITHIN
    for lane in range(_LANES):
        best = packet[BEST + lane]
        is_raised = (packet[GAPS + lane] < limit) & (best < radius)
        packet[BEST + lane] = radius if is_raised else best


@jit.helper
def _descend(tree: _Tree, stack: np.ndarray, packet: np.ndarray) -> int:
    """Raise a packet by the balls of the stack's first box, and return the number of tests.

    An entry of the stack is a box's corner, followed by its level.
    """
    jit.inline()
    rank = len(tree.axes)
    tests = 0
    waiting = 1
    while waiting:
        waiting -= 1
        box = stack[_U(waiting * (rank + 1)) :]
        level = box[rank]
        node = tree.nodes[_node_at(tree, level, box) :]
        least = _least_to_beat(tree, level, box, node, packet)
        tests += 1
        if not node[GREATEST] > least:
            continue

        if level == LEAF_LEVEL:
            for cell in range(_LEAF_PIXELS):
                at = _pixel(tree, box, cell)
                if at >= 0 and tree.radii[_U(at)] > least:
                    _raise_within(tree, box, cell, tree.radii[_U(at)], packet)
                    tests += 1
            continue

        # The first half takes the box's place on the stack, and the second goes on top.
        box[rank] = level - 1
        top = box[_U(rank + 1) :]
        for at in range(rank + 1):
            top[at] = box[at]
        waiting += 1
        if _to_second_half(tree, level, top):
            waiting += 1
            # The half with the larger ball goes first, since that may rule out the other half.
            first_node = tree.nodes[_node_at(tree, level - 1, box) :]
            second_node = tree.nodes[_node_at(tree, level - 1, top) :]
            if first_node[GREATEST] > second_node[GREATEST]:
                axis = tree.levels[level].split
                box[axis], top[axis] = top[axis], box[axis]
    return tests


def search(
    radii: np.ndarray,
    axes: np.ndarray,
    levels: np.ndarray,
    grids: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    corner: np.ndarray,
    stack: np.ndarray,
    packet: np.ndarray,
    out: np.ndarray,
    progress: np.ndarray,
) -> int:
    """Write the local thickness of some packets to `out`, and return the number of tests.

    `progress` has the first packet and the one after the last. The kernel may stop early, and
    advances the first.
    """
    tree = _Tree(radii, axes, levels, grids, cells, nodes)
    rank = len(axes)
    root_level = len(levels) - 1
    tests = 0
    while progress[0] < progress[1] and tests < _TESTS_IN_A_CALL:
        _locate(tree, PACKET_LEVEL, progress[0], corner)
        progress[0] += 1

        # No ball can raise an infinite radius, which marks the background and the unused lanes.
        for lane in range(_LANES):
            at = _pixel(tree, corner, lane)
            radius = radii[_U(at)] if at >= 0 else 0.0
            packet[BEST + lane] = radius if radius else np.inf
            for axis in range(rank):
                packet[PLACES + axis * _LANES + lane] = _place(tree, corner, lane, axis)

        # There is a root for each position along the axes that no ball spans.
        for axis in range(rank):
            log_side = grids[root_level * rank + axis].log_side
            stack[axis] = corner[axis] >> log_side << log_side
        stack[rank] = root_level
        tests += _descend(tree, stack, packet)

        for lane in range(_LANES):
            at = _pixel(tree, corner, lane)
            if at >= 0:
                best = packet[BEST + lane] if radii[_U(at)] else 0.0
                # `out` is an array of integers here, so the radius is written as its bits.
                single = np.float32(best).view(np.int32)
                out[_U(at)] = np.float64(best).view(np.int64) if out.itemsize == 8 else single
    return tests
