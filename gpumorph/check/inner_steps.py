"""Calls that reach the kernels of PyTorch's gradients and of Dask's chunks, without either."""

import numpy as np

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.shared import objects
from gpumorph.calls import function
from gpumorph.calls.winners import How
from gpumorph.check.workload import CallResult
from gpumorph.planning.objects.step import Objects


def winners(image: Array, *, heights: np.ndarray | None = None, backend: str) -> CallResult:
    """Return the pixels to which the gradient of an erosion by a disk of radius 2 goes."""
    footprint = gm.Footprint(gm.disk(2), heights=heights)
    rule = How(kind="filter", highest=False, mode="reflect", cval=0, omit_nan=False, amount=0)
    how = tuple(rule)  # PyTorch's operator passes a plain tuple.
    return function.winners(image, footprint=footprint, axes=(0, 1), backend=backend, how=how)


def survey(labels: Array, *, of_holes: bool, backend: str) -> objects.Table:
    """Return what a chunk of a Dask array reports about its objects, or about its holes."""
    operator = gm.fill_label_holes if of_holes else gm.keep_largest
    step = gm.explain(operator, labels, backend=backend).main_step
    assert isinstance(step, Objects)
    image = dispatch.load(backend).adopt(labels)
    components = modules.find(step.module, backend).Components(step, image)
    faces = objects.all_faces(step, image.ndim)
    table = components.measured(objects.COLUMNS[step.operation], faces)
    # Each backend keeps these columns in the narrowest integers that suit it. A comparison would
    # take that for a difference, so the columns are widened.
    return {name: column.astype(np.int64) for name, column in table.items()}
