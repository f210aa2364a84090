"""Which algorithm serves an erosion or a dilation."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.planning.filters import balls, chains, convolution, lines
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.prices import MAX_DIRECT_CELLS, FilterPrices, Task
from gpumorph.planning.filters.stage import Line, Stage
from gpumorph.planning.offer import Offer
from gpumorph.planning.window import Window

_FOR_MASKS = ("distance", "bitpacked", "intervals", *convolution.METHODS)
# These methods work pixel by pixel, and were never measured to beat the vectorised methods.
_ONLY_IF_FORCED = ("extrema", "intervals")
# Covering a larger ball would take longer than the distances, if only in the first call.
_MAX_COVERED_BALL = 2**20
# A chain with no more taps than this beats any transform.
_FEW_TAPS = 256
_MAX_FRONTIER_CELLS = 256
# A pixel on the frontier costs as much as a hundred in a whole-image step. So the frontier pays
# only once it has thinned out, which a mask's is from the start and a grey image's late.
_FRONTIER_REPEATS_ON_MASKS = 128
_FRONTIER_REPEATS_ON_GREY = 1024


class Choice(NamedTuple):
    """A method, with the fields of the `Filter` step that go with it."""

    method: str
    window: Window  # folded to the image, if the method allows
    chain: Chain  # empty for a method that takes none, and for a box under van_herk
    why: str


class _Option(NamedTuple):
    """A method with its cheapest chain, and what that would cost."""

    cost: float
    method: str
    task: Task
    chain: Chain


def choose(
    offer: Offer,
    method: str,
    window: Window,
    shape: tuple[int, ...],
    dtype: np.dtype,
    mode: str,
    repeats: int,
) -> Choice:
    """Return the method asked for, or for "auto" the cheapest that applies."""
    is_auto = method == "auto"
    is_mask = dtype.kind == "b"
    if not is_auto and not applies(offer, method, window, dtype):
        names = [name for name in offer.filters.methods if applies(offer, name, window, dtype)]
        raise ValueError(
            f"method {method!r} does not apply to this footprint and a {dtype} image on the "
            f"{offer.name} backend; use 'auto' or one of {', '.join(map(repr, names))}"
        )
    if 0 in shape:
        return Choice("direct" if is_auto else method, window, (), "the image is empty")

    if method == "distance" or (is_auto and _distances_pay(offer, window, shape, dtype)):
        why = "a ball, at a cost that does not grow with its radius"
        return Choice("distance", window, (), why)

    task = Task(shape, dtype.itemsize, is_mask, window.folded(shape, mode))
    if window.heights is not None:
        why = f"the one method for heights; it reads up to {task.window.area} cells"
        return Choice("direct", task.window, chains.direct(task.window), why)
    if method == "frontier" or (is_auto and _frontier_pays(offer, window, dtype, repeats)):
        why = "each step visits only what the last has changed"
        return Choice("frontier", task.window, (), why)
    if not is_auto:
        forced = _option(offer, method, task, window)
        return Choice(method, forced.task.window, forced.chain, f"asked for; {_summary(forced)}")
    return _cheapest(offer, task, dtype)


def _cheapest(offer: Offer, task: Task, dtype: np.dtype) -> Choice:
    """Compare the costs of the methods that apply to a flat window."""
    options: list[_Option] = []
    for method in offer.filters.methods:
        is_wanted = _is_worth_costing(offer, method, task, options)
        if is_wanted and applies(offer, method, task.window, dtype):
            options.append(_option(offer, method, task, task.window))

    # Of methods with equal costs, the first that is offered has the plainest name for the work.
    best, *others = sorted(options, key=lambda option: option.cost)
    why = _summary(best)
    if others:
        ratios = ", ".join(f"{other.method} {other.cost / best.cost:.2g}x" for other in others)
        why += f"; cheapest {offer.filters.basis} ({ratios})"
    return Choice(best.method, best.task.window, best.chain, why)


def price(prices: FilterPrices, method: str, task: Task, chain: Chain) -> float:
    """Return the price of one pass by a method that has been chosen.

    A method that has no price of its own, and so no chain, counts as much as the window's box.
    """
    if method == "distance":
        return prices.of_distances(task)
    if method in convolution.METHODS:
        return prices.of_convolution(convolution.choose(method, task.shape, task.window))
    return prices.of_chain(task, chain, packed=method == "bitpacked")


def _distances_pay(offer: Offer, window: Window, shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return (
        dtype.kind == "b"
        and not window.is_flat_box
        and "distance" in offer.filters.methods
        and ball_is_large(offer, shape, window.high)
        and applies(offer, "distance", window, dtype)
    )


def ball_is_large(offer: Offer, shape: tuple[int, ...], reach: tuple[int, ...]) -> bool:
    """Tell whether distances beat a chain for a ball, without the labour of covering the ball."""
    if 0 in shape or math.prod(2 * max(far, 0) + 1 for far in reach) > _MAX_COVERED_BALL:
        return True

    reach = tuple(min(max(far, 0), length) for far, length in zip(reach, shape, strict=True))
    sizes = tuple(2 * far + 1 for far in reach)
    bounding_box = Window(tuple(-far for far in reach), sizes)
    task = Task(shape, width=1, is_mask=False, window=bounding_box)

    # Price a stand-in for the cover: lines as long as the radius, and then the taps.
    prices = offer.filters
    rank = len(shape)
    taps = prices.taps_of_ball(sizes)
    corners = Stage(Line(step=(0,) * rank, length=1), np.zeros((taps, rank), int))
    sides = lines.of_box(tuple(far + 1 for far in reach))
    chain = chains.of_lines(sides, rank, (corners,))
    by_chain = min(prices.of_chain(task, chain, packed) for packed in (True, False))
    return prices.of_distances(task) < by_chain


def applies(offer: Offer, method: str, window: Window, dtype: np.dtype) -> bool:
    """Tell whether a backend can filter an image of this dtype by a window with this method."""
    if method not in offer.filters.methods or (method in _FOR_MASKS and dtype.kind != "b"):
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


def _frontier_pays(offer: Offer, window: Window, dtype: np.dtype, repeats: int) -> bool:
    least_repeats = _FRONTIER_REPEATS_ON_MASKS if dtype.kind == "b" else _FRONTIER_REPEATS_ON_GREY
    is_offered = "frontier" in offer.filters.methods
    return is_offered and repeats >= least_repeats and _frontier_applies(window)


def _is_worth_costing(offer: Offer, method: str, task: Task, so_far: list[_Option]) -> bool:
    """Tell whether a method could win, given the options that have been priced so far."""
    if not offer.filters.could_win(method, task, has_rival=bool(so_far)):
        return False
    if method in convolution.METHODS:
        return all(_count_taps(option.chain) > _FEW_TAPS for option in so_far)
    return method not in (*_ONLY_IF_FORCED, "frontier", "distance")


def _count_taps(chain: Chain) -> int:
    return sum(len(stage.taps) for stage in chain)


def _option(offer: Offer, method: str, task: Task, unfolded: Window) -> _Option:
    """Price a method with its cheapest chain. `unfolded` is the task's window before folding."""
    if method in _ONLY_IF_FORCED:
        return _Option(math.inf, method, task, ())
    if method in convolution.METHODS:
        return _Option(price(offer.filters, method, task, ()), method, task, ())

    if method == "direct":
        candidates = [chains.direct(task.window)]
    elif method != "van_herk":
        candidates = list(chains.shortcuts(task.window))
        if task.window.area <= MAX_DIRECT_CELLS:
            candidates.append(chains.direct(task.window))
    elif task.window.is_flat_box:
        candidates = [()]
    else:
        if chains.lines_of(task.window) is None:  # Folding has made it another shape.
            task = task._replace(window=unfolded)
        candidates = [chains.of_lines(chains.lines_of(task.window) or [], len(task.shape))]

    options = [
        _Option(price(offer.filters, method, task, chain), method, task, chain)
        for chain in candidates
    ]
    return min(options, key=lambda option: option.cost)


def _summary(option: _Option) -> str:
    """Say how an option does the work, for a printed plan."""
    method = option.method
    window = option.task.window
    if method in convolution.METHODS:
        layout = convolution.choose(method, option.task.shape, window)
        size = "x".join(map(str, layout.sizes))
        return f"{math.prod(layout.counts)} blocks of {size} in {layout.real}"
    if method == "intervals":
        return "tests the length of runs, longest first"
    if not option.chain:
        return "a box, one axis at a time"
    line_count = sum(stage.line.length > 1 for stage in option.chain)
    return f"{window.area} cells as {line_count} lines and {_count_taps(option.chain)} taps"
