"""Taking a plan's steps in turn, keeping no image longer than it is needed."""

from collections.abc import Callable, Iterable
from typing import Any

from gpumorph.arrays import Array
from gpumorph.planning.plan import Plan

# The `run` of a step's module. It takes the step, a list of its operands, which it may empty to
# free them early, and an `out` that it is free to ignore. Only a step that works in place gets an
# `out` that overlaps an operand. It returns the result, or a pair of it and the second result.
Run = Callable[[Any, list[Array], Array | None], Any]


def run_steps(run: Run, plan: Plan, images: Iterable[Array], target: Array | None) -> Any:
    """Return the result, perhaps in `target`, or a pair of it and the second result."""
    values = dict(enumerate(images))
    extra = None
    for position, step in enumerate(plan.steps):
        operands = [values[source] for source in step.sources]
        spare = plan.overwritten[position]
        out = None if spare is None else values[spare]
        for number in plan.last_uses[position]:  # Dropping spent images bounds the memory.
            del values[number]
        if target is not None and plan.writes_result[position]:
            out = target
        result = run(step, operands, out)
        if type(result) is tuple:
            result, extra = result
        values[plan.inputs + position] = result
        del result, out  # These names must not keep an image alive through the next step.
    result = values[plan.inputs + position]
    return result if extra is None else (result, extra)
