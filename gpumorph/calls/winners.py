"""The job that finds winners. It is called as a public function is, so that tracers record it."""

from typing import Any

from gpumorph.calls.job import job
from gpumorph.planning.gradients import winners as steps


def winners(
    image: Any, other: Any = None, *, footprint: Any, axes: Any, backend: str | None, how: Any
) -> Any:
    """`other` is a mask or heights, and `how` has the other fields of a `Choosing`."""
    if image.size > steps.MAX_PIXELS:
        raise ValueError(f"a gradient is taken of fewer than 2**30 pixels, got {image.size}")
    by = steps.Choosing(how[0], footprint, *how[1:])
    images = (image,) if other is None else (image, other)
    return job(steps.winners, images, by, backend=backend, out=None, axes=tuple(axes), ordered=True)
