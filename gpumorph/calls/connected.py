"""The jobs of the operators that take a connectivity, which share most of their checks."""

from typing import Any

import numpy as np

from gpumorph.calls import checks
from gpumorph.calls.job import job
from gpumorph.calls.operands import Operand
from gpumorph.planning.geodesic.primitives import Geodesic
from gpumorph.planning.objects.step import Operation, Selecting, objects
from gpumorph.planning.recipe import Recipe


def geodesic_job(
    recipe: Recipe,
    images: tuple[Operand, ...],
    connectivity: Any,
    axes: Any,
    method: str,
    backend: str | None,
    out: Any,
    result: np.dtype | None = None,
    **options: Any,
) -> Any:
    """Check the arguments that all geodesic operators share, and plan the recipe."""
    axes = checks.axes(axes, images[0].ndim)
    if "footprint" in options:
        options["footprint"] = checks.footprint(options["footprint"], axes, images[0])
    by = Geodesic(checks.connectivity(connectivity, axes, images[0]), **options)
    return job(
        recipe, images, by, backend=backend, out=out, axes=axes, method=method, result=result
    )


def objects_job(
    operation: Operation,
    image: Operand,
    connectivity: Any,
    axes: Any,
    backend: str | None,
    out: Any,
    recipe: Recipe = objects,
    /,
    wrap_axes: Any = (),
    **options: Any,
) -> Any:
    """Check the arguments that the operators on objects share, and plan the recipe."""
    axes = checks.axes(axes, image.ndim)
    neighbours = checks.symmetric(connectivity, axes, image)
    wrapping = tuple(map(axes.index, checks.wrap_axes(wrap_axes, axes, image.ndim)))
    by = Selecting(operation, neighbours, wrapping=wrapping, **options)
    # Objects are numbered, and equally large ones are ranked, by the C order of their first pixels.
    ordered = operation in ("label", "largest")
    return job(
        recipe,
        (image,),
        by,
        backend=backend,
        out=out,
        axes=axes,
        result=by.dtype,
        ordered=ordered,
        batch_first=True,
    )
