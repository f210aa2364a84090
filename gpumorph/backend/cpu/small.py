"""Running a plan that serves any small shape. `gpumorph.planning.small` says which plans do.

A step's module may offer `for_any_shape`. It returns the step as a function of the images and an
`out`, and does beforehand all the work that does not depend on their shape.

The steps are not taken by `steps.run_steps`, since freeing spent images and finding each step's
function anew would cost a crop more time than the memory is worth.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend import modules
from gpumorph.backend.protocol import Routine
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


def routine(plan: Plan) -> Routine:
    """Return a function that runs the plan.

    Its images and its `out` must be in C order and native bytes, and `out` must not overlap them.
    """
    functions = [_function(step) for step in plan.steps]
    sources = [step.sources for step in plan.steps]
    if sources == [tuple(range(plan.inputs))]:  # The only step takes the images as they come.
        return functions[0]
    steps = list(zip(functions, sources, plan.overwritten, plan.writes_result, strict=True))

    def in_turn(images: Sequence[np.ndarray], out: np.ndarray | None) -> Any:
        values = [*images]  # the images, and then the result of each step
        extra = None  # a step's second result, such as a count
        for function, operands, overwritten, writes_result in steps:
            if writes_result and out is not None:
                target = out
            elif overwritten is not None:
                target = values[overwritten]
            else:
                target = None
            result = function([values[number] for number in operands], target)
            if type(result) is tuple:
                result, extra = result
            values.append(result)
        return result if extra is None else (result, extra)

    return in_turn


def _function(step: Step) -> Routine:
    """Return a step as a routine: its module's `for_any_shape`, or else its plain `run`."""
    module = modules.find(step.module, "cpu", "reference")
    if hasattr(module, "for_any_shape"):
        return module.for_any_shape(step)
    return lambda images, out: into(out, module.run(step, [*images], out))


def into(out: np.ndarray | None, found: Any) -> Any:
    """Copy a step's result into `out`, if `out` is given and the step's `run` has not used it.

    A second result is passed on as it is.
    """
    if type(found) is tuple:
        return into(out, found[0]), found[1]
    if out is None or found is out:
        return found
    out[...] = found
    return out
