"""Which algorithm serves an erosion or a dilation."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning.filters import balls, chains, convolution, costs, gpu_routes, lines
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.costs import Task
from gpumorph.planning.filters.stage import Line, Stage
from gpumorph.planning.window import Window

_EVERYWHERE = (*convolution.METHODS, "frontier", "distance")
_OFFERED = {
    "reference": ("van_herk", "direct", "intervals", *_EVERYWHERE),
    "cpu": ("van_herk", "direct", "chords", "extrema", "bitpacked", "intervals", *_EVERYWHERE),
    "portable": ("van_herk", "direct", "chords"),
    "cuda": ("van_herk", "direct", "chords", "bitpacked", *_EVERYWHERE),
}
_FOR_MASKS = ("distance", "bitpacked", "intervals", *convolution.METHODS)
# These work pixel by pixel, and were never measured to beat the vectorised methods.
_ONLY_IF_FORCED = ("extrema", "intervals")
# A window with more cells is not even tried cell by cell, unless that is asked for.
_MAX_DIRECT_CELLS = 2**14
# A grey box leaves its own kernel only for a gain larger than the error of the fitted costs.
_BOX_PREFERENCE = 1.3
# Covering a larger ball would take longer than the distances, if only in the first call.
_MAX_COVERED_BALL = 2**20
_MAX_FRONTIER_CELLS = 256
# A pixel on the frontier costs as much as a hundred in a whole-image step. So the frontier pays
# only once it has thinned out, which a mask's is from the start and a grey image's late.
_FRONTIER_REPEATS = {True: 128, False: 1024}


class Choice(NamedTuple):
    method: str
    window: Window
    chain: Chain
    why: str


class _Option(NamedTuple):
    cost: float
    method: str
    task: Task
    chain: Chain


def choose(
    backend: str,
    method: str,
    window: Window,
    shape: tuple[int, ...],
    dtype: np.dtype,
    mode: str,
    repeats: int,
) -> Choice:
    """Return the method asked for, or for "auto" the cheapest that applies."""
    if method != "auto" and not applies(backend, method, window, dtype):
        names = [name for name in _OFFERED[backend] if applies(backend, name, window, dtype)]
        raise ValueError(
            f"method {method!r} does not apply to this footprint and a {dtype} image on the "
            f"{backend} backend; use 'auto' or one of {', '.join(map(repr, names))}"
        )
    if 0 in shape:
        return Choice("direct" if method == "auto" else method, window, (), "the image is empty")

    if method == "distance" or (
        method == "auto"
        and dtype.kind == "b"
        and not window.is_flat_box
        and ball_is_large(backend, shape, window.high)
        and applies(backend, "distance", window, dtype)
    ):
        return Choice(
            "distance", window, (), "a ball, at a cost that does not grow with its radius"
        )

    task = Task(shape, dtype.itemsize, dtype.kind == "b", window.folded(shape, mode))
    if window.heights is not None:
        why = f"the one method for heights; it reads all {task.window.area} cells"
        return Choice("direct", task.window, chains.direct(task.window), why)
    if method == "frontier" or (
        method == "auto" and backend != "portable" and _frontier_pays(window, dtype, repeats)
    ):
        return Choice(
            "frontier", task.window, (), "each step visits only what the last has changed"
        )
    if method != "auto":
        best = _option(backend, method, task, window)
        return Choice(method, best.task.window, best.chain, f"asked for; {_summary(best)}")

    options: list[_Option] = []
    for name in _OFFERED[backend]:
        if _is_worth_costing(backend, name, task, options) and applies(
            backend, name, task.window, dtype
        ):
            options.append(_option(backend, name, task, task.window))
    # Of equal costs, the first has the plainest name for the work.
    best, *others = sorted(options, key=lambda option: option.cost)
    why = _summary(best)
    if others:
        basis = {"cpu": "by costs fitted to timings", "cuda": "by counted work, not by timings"}
        ratios = ", ".join(f"{other.method} {other.cost / best.cost:.2g}x" for other in others)
        why += f"; cheapest {basis.get(backend, 'by counted passes')} ({ratios})"
    return Choice(best.method, best.task.window, best.chain, why)


def ball_is_large(backend: str, shape: tuple[int, ...], reach: tuple[int, ...]) -> bool:
    """Tell whether distances beat a chain for a ball, without the labour of covering the ball.

    A cover has about one tap for each row of the ball.
    """
    if 0 in shape or math.prod(2 * max(far, 0) + 1 for far in reach) > _MAX_COVERED_BALL:
        return True
    reach = tuple(min(max(far, 0), length) for far, length in zip(reach, shape, strict=True))
    sizes = tuple(2 * far + 1 for far in reach)
    task = Task(shape, 1, False, Window(tuple(-far for far in reach), sizes))
    taps = math.prod(sizes) if backend == "reference" else math.prod(sizes) // max(sizes)
    corners = Stage(Line((0,) * len(shape), 1), np.zeros((taps, len(shape)), int))
    chain = chains.of_lines(lines.of_box(tuple(far + 1 for far in reach)), len(shape), (corners,))
    by_chain = min(_cost(backend, task, chain, packed) for packed in (True, False))
    if backend == "cuda":
        return costs.gpu_distances(shape, sizes).price < by_chain
    return costs.distances(backend, task) < by_chain


def applies(backend: str, method: str, window: Window, dtype: np.dtype) -> bool:
    if method not in _OFFERED[backend] or (method in _FOR_MASKS and dtype.kind != "b"):
        return False
    if method == "van_herk":
        return chains.lines_of(window) is not None
    if method == "frontier":
        return _frontier_applies(window)
    if method == "distance":
        return balls.is_ball(window)
    if method == "extrema":
        return window.is_flat_box
    return method == "direct" or window.heights is None


def _frontier_applies(window: Window) -> bool:
    return window.heights is None and window.holds_origin and window.area <= _MAX_FRONTIER_CELLS


def _frontier_pays(window: Window, dtype: np.dtype, repeats: int) -> bool:
    return repeats >= _FRONTIER_REPEATS[dtype.kind == "b"] and _frontier_applies(window)


def _is_worth_costing(backend: str, method: str, task: Task, so_far: list[_Option]) -> bool:
    if method == "direct":
        return task.window.area <= _MAX_DIRECT_CELLS or (backend == "reference" and not so_far)
    if method == "chords" and backend == "cuda" and task.window.is_flat_box:
        return False  # Its lines are among the ways of van_herk.
    if method in convolution.METHODS:  # A chain with few taps beats any transform.
        return all(sum(len(s.taps) for s in option.chain) > 256 for option in so_far)
    return method not in (*_ONLY_IF_FORCED, "frontier", "distance")


def _option(backend: str, method: str, task: Task, unfolded: Window) -> _Option:
    if method in _ONLY_IF_FORCED:
        return _Option(math.inf, method, task, ())
    if method in convolution.METHODS:
        layout = convolution.choose(method, task.shape, task.window)
        if backend == "cuda":
            return _Option(costs.gpu_transforms(layout).price, method, task, ())
        return _Option(costs.nanoseconds(costs.cpu_transforms(layout)), method, task, ())

    if method == "direct":
        candidates = [chains.direct(task.window)]
    elif method != "van_herk":
        candidates = list(chains.shortcuts(task.window))
        if task.window.area <= _MAX_DIRECT_CELLS:
            candidates.append(chains.direct(task.window))
    elif task.window.is_flat_box:
        candidates = [()]
    else:
        if chains.lines_of(task.window) is None:  # Folding has made it another shape.
            task = task._replace(window=unfolded)
        candidates = [chains.of_lines(chains.lines_of(task.window) or [], len(task.shape))]
    priced = [(_cost(backend, task, chain, method == "bitpacked"), chain) for chain in candidates]
    cost, chain = min(priced, key=lambda pair: pair[0])
    return _Option(cost, method, task, chain)


def _cost(backend: str, task: Task, chain: Chain, packed: bool) -> float:
    if backend == "cuda":
        return gpu_routes.price(gpu_routes.choose(task, chain, packed))
    if backend == "cpu":
        if chain:
            return costs.nanoseconds(costs.cpu_chain(task, chain, packed))
        return costs.nanoseconds(costs.cpu_box(task)) / (1 if task.is_mask else _BOX_PREFERENCE)
    return costs.reference_chain(task, chain, doubling=backend == "portable")


def _summary(option: _Option) -> str:
    method = option.method
    (shape, *_, window) = option.task
    if method in convolution.METHODS:
        layout = convolution.choose(method, shape, window)
        size = "x".join(map(str, layout.sizes))
        return f"{math.prod(layout.counts)} blocks of {size} in {layout.real}"
    if method == "intervals":
        return "tests the length of runs, longest first"
    if not option.chain:
        return "a box, one axis at a time"
    count = sum(stage.line.length > 1 for stage in option.chain)
    taps = sum(len(stage.taps) for stage in option.chain)
    return f"{window.area} cells as {count} lines and {taps} taps"
