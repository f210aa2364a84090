"""Running a plan that serves any small shape. `gpumorph.planning.small` says which do.

A step's module may offer `for_any_shape`: the step as a function of its images and an `out`, with
all that does not depend on their shape done beforehand.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.protocol import Routine
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


def routine(plan: Plan) -> Routine:
    """Return a function of plain images, and of a plain `out` that is not in their way."""
    functions = [_function(step) for step in plan.steps]
    sources = [step.sources for step in plan.steps]
    if sources == [tuple(range(plan.inputs))]:
        return functions[0]
    turns = list(zip(functions, sources, plan.overwritten, plan.writes_result, strict=True))

    def in_turn(images: Sequence[np.ndarray], out: np.ndarray | None) -> Any:
        values = [*images]
        extra = None
        for function, numbers, spare, writes in turns:
            target = out if writes and out is not None else None if spare is None else values[spare]
            result = function([values[number] for number in numbers], target)
            if type(result) is tuple:
                result, extra = result
            values.append(result)
        return result if extra is None else (result, extra)

    return in_turn


def _function(step: Step) -> Routine:
    module = modules.find(step.module, "cpu", "reference")
    if hasattr(module, "for_any_shape"):
        return module.for_any_shape(step)
    return lambda images, out: into(out, module.run(step, [*images], out))


def into(out: np.ndarray | None, found: Any) -> Any:
    """Return what a `Routine` must, given what a `run` that may have ignored `out` has returned."""
    if type(found) is tuple:
        return into(out, found[0]), found[1]
    if out is None or found is out:
        return found
    out[...] = found
    return out
