"""One plan for all small images on the CPU, since planning for each would outlast the work.

It is made for a shape that no small image exceeds, and holds only steps whose kernels can be
laid out for any shape in microseconds.
"""

import dataclasses

from gpumorph.planning import chains, lines
from gpumorph.planning.plan import Filter, Plan, Reconstruct, Rim, Step

MAX_SIDE, _MAX_RANK = 2**11, 3
_MAX_ROWS = 2**12  # More might have to be turned.
CROP, _MAX_PIXELS = 2**14, 2**18
# For each class, the longest side of a window. Beyond it, the choice of method pays for a plan.
MAX_WINDOW = {1: 63, 2: 7}


def size_class(shape: tuple[int, ...], pixels: int) -> int:
    """Return 1 for a crop, 2 for any other small image, and else 0."""
    if not (0 < pixels <= _MAX_PIXELS and len(shape) <= _MAX_RANK):
        return 0
    if pixels > MAX_SIDE and (pixels >= _MAX_ROWS * shape[-1] or max(shape) > MAX_SIDE):
        return 0
    return 1 if pixels <= CROP else 2


def adapted(plan: Plan, longest: int) -> Plan | None:
    """Return a plan for the largest shape as one for any, if its steps allow that."""
    steps: list[Step] = []
    for step in plan.steps:
        if isinstance(step, Filter):
            window, method, chain = step.window, step.method, step.chain
            if max(window.shape) > longest or not (chain or method == "van_herk"):
                return None
            if window.is_flat_box:
                method = "van_herk"
                chain = chains.of_lines(lines.of_box(window.shape), len(window.shape))
            elif method == "bitpacked":  # One tile would leave seven of its eight layers empty.
                method = "chords"
            why = "as for any small image"
            step = dataclasses.replace(step, method=method, chain=chain, why=why)
        elif isinstance(step, Reconstruct) and (
            step.method != "bitpacked" or max(step.window.reach) > 1
        ):
            return None
        steps.append(step)
    return dataclasses.replace(plan, steps=tuple(steps), any_shape=True)


def seeded_rim(plan: Plan) -> Rim | None:
    """Return the first step if it only makes the marker for the second, of that one's mask."""
    rim, *rest = plan.steps
    fits = rest and isinstance(rest[0], Reconstruct) and isinstance(rim, Rim)
    return rim if fits and rest[0].sources == (plan.inputs, *rim.sources) else None  # type: ignore[return-value]
