"""A checked and planned call: run by an operator, or shown by `explain`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import numpy as np

from gpumorph import arrays, dispatch
from gpumorph.arrays import Array
from gpumorph.operators import checks
from gpumorph.planning import builder
from gpumorph.planning.plan import Distance, Plan

Arguments = ParamSpec("Arguments")


class Call(NamedTuple):
    plan: Plan
    images: tuple[Array, ...]
    out: Array | None
    order: tuple[int, ...] | None  # the plan is for the images transposed into this order

    def run(self) -> Array:
        plan, images, out, order = self
        if images[0].size == 0:
            return self._nothing()
        if isinstance(out, np.ndarray):
            out = np.asarray(out)  # A subclass may bend reshaping and assignment.
        if order is not None:
            images = tuple(image.transpose(order) for image in images)
            out = None if out is None else out.transpose(order)
        result = dispatch.load(plan.backend).run(plan, images, out)
        if self.out is not None:
            return (self.out, result[1]) if isinstance(result, tuple) else self.out
        return result if order is None else result.transpose(np.argsort(order).tolist())

    def _nothing(self) -> Array:
        """Return the result for an empty image."""
        plan, (image, *_), result, _ = self
        if result is None:
            dtype = plan.steps[-1].dtype
            same = plan.keeps_dtype and dtype == arrays.native(image.dtype)
            result = arrays.empty_like(image, image.dtype if same else dtype)
        count = sum(len(step.indexed) for step in plan.steps if isinstance(step, Distance))
        indices = arrays.empty_like(image, np.dtype(np.int64), (count, *image.shape))
        return (result, indices) if count else result


def prepare(
    recipe: builder.Recipe,
    images: tuple[Array, ...],
    backend: str | None,
    out: Array | None,
    axes: tuple[int, ...] = (),
    result: np.dtype | None = None,
    **options: Any,
) -> Call:
    """Plan a recipe for checked images.

    `result` is the dtype that it gives, if not the images'. `options` are fields of a `Request`.
    """
    image = images[0]
    if out is not None:
        checks.out(out, image, result)
    name, why = dispatch.choose(backend, image)
    # Which of two equally near pixels is named must not depend on the layout in memory.
    shape, order = image.shape, None if options.get("indices") else arrays.memory_order(image)
    if result is not None:
        options["result"] = result
    if order is not None:
        shape, axes = tuple(shape[axis] for axis in order), tuple(map(order.index, axes))
    dtype = arrays.native(image.dtype)
    request = builder.Request(name, why, len(images), shape, dtype, axes, **options)
    return Call(builder.plan(recipe, request), images, out, order)


def operator(check_and_plan: Callable[Arguments, Call]) -> Callable[Arguments, Array]:
    """Make a public operator of a function that checks its arguments and returns a `Call`."""

    @functools.wraps(check_and_plan)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Array:
        return check_and_plan(*args, **kwargs).run()

    signature = inspect.signature(check_and_plan).replace(return_annotation=Array)
    vars(run).update(__signature__=signature, _prepare=check_and_plan)
    return run


def explain(operator: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Plan:
    """Return the plan of a call without running it.

    Parameters
    ----------
    operator : callable
        A gpumorph operator, such as `opening`.
    *args, **kwargs
        Its arguments, which are checked as in the real call.

    Returns
    -------
    plan
        Has the attributes ``backend`` and ``method``, and prints each pass and its reason.

    Examples
    --------
    >>> plan = gm.explain(gm.opening, np.zeros((512, 512), np.uint8), gm.box(51, 51))
    >>> plan.backend, plan.method
    ('cpu', 'van_herk')
    """
    check_and_plan = getattr(operator, "_prepare", None)
    if check_and_plan is None:
        raise TypeError(f"operator must be a gpumorph operator such as gm.erode, got {operator!r}")
    return check_and_plan(*args, **kwargs).plan
