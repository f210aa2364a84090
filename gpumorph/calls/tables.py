"""The job of a function that returns a table of labels.

`job` cannot make it. A table is no image, so it has no recipe and no `out`, and on
Dask arrays it is computed at once.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, dispatch
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.protocol import Routine
from gpumorph.backend.shared import tables
from gpumorph.calls import auto, chunks, unshared
from gpumorph.calls.documentation import documented
from gpumorph.calls.function import Function, Translation
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand
from gpumorph.planning.measure.step import BY_AXIS, Measure
from gpumorph.planning.plan import Plan

# Takes the step, the labels, and an image with a last axis of channels or None.
_Measurer = Callable[[Measure, Array, Array | None], tables.Table]


class _Tabulating(Function):
    """A function that returns a table. No tracer can record it, since the pixels set its length."""

    is_traceable = False


def tabulating(translate: Translation) -> Translation:
    """Make a public function of one that checks its arguments and returns a `table_job`."""
    return _Tabulating(documented(translate), ("labels", "image"), ()).public()


def table_job(
    labels: Operand,
    image: Operand | None,
    backend: str | None,
    for_the_host: bool = False,
    axes: tuple[int, ...] | None = None,
    flat: bool = False,
    **fields: Any,
) -> Any:
    """Return the job that measures labels. It serves any shape that its arrays have.

    `fields` are the options of the `Measure` step. With `for_the_host`, the columns are NumPy's
    wherever the labels live. With `flat`, each has one axis.

    With `axes`, the other axes are a batch. The step takes those first, and then `axes` in the
    labels' own order, which decides ties and so is also that of its `sampling`.
    """
    given = [labels] if image is None else [labels, image]
    unshared.check_readable_or_chunked(given, "measuring must read the values of each array")

    spanned = range(labels.ndim) if axes is None else sorted(axes)
    batch = [axis for axis in range(labels.ndim) if axis not in spanned]
    step = Measure(
        sources=tuple(range(len(given))), dtype=labels.dtype, batch_rank=len(batch), **fields
    )
    name, why = dispatch.choose(backend, labels.on_device)
    if name == "cpu" and dispatch.is_automatic(backend) and not labels.on_device:
        why = auto.INEXACT
    is_chunked = any(operand.layout.is_chunked for operand in given)
    has_channels = image is not None and image.ndim > labels.ndim

    def prepare() -> Routine:
        measure = _chunked(backend) if is_chunked else _in_memory(name, backend)

        def run(arguments: Sequence[Any], _: Array | None) -> tables.Table:
            if is_chunked:
                arguments = [unshared.view_or_dask_array(guest) for guest in arguments]
            label_array = arguments[labels.number]
            values = arguments[image.number] if image and step.reads_image else None
            if values is not None and not has_channels:
                values = values[..., None]
            if batch:
                label_array = label_array.transpose(*batch, *spanned)
                if values is not None:
                    values = values.transpose(*batch, *spanned, labels.ndim)

            if label_array.size:
                measured = measure(step, label_array, values)
            else:
                measured = _measure_empty(step, label_array, values)
            table = tables.finished(step, measured, has_channels)
            if axes is not None:
                positions = _in_the_batch(measured, label_array.shape[: len(batch)])
                table = {"batch": positions} | _in_the_order_of(axes, table)
            if flat:
                table = _flattened(table)

            if labels.on_device and not (is_chunked or for_the_host):
                return {key: arrays.beside(column, label_array) for key, column in table.items()}
            return table

        return run

    return Job(prepare, Plan(name, why, len(given), (step,)), takes_guests=is_chunked)


def _in_the_batch(measured: tables.Table, batch: tuple[int, ...]) -> np.ndarray:
    """Return the position of each row's image in a batch of this shape, which may have no axis."""
    if not batch:
        return np.empty((len(measured["label"]), 0), np.int64)
    return tables.positions_of(measured["frame"], batch)


def _in_the_order_of(axes: tuple[int, ...], table: tables.Table) -> tables.Table:
    """Return a table whose positions follow `axes`, from one in which they follow the labels'."""
    ascending = sorted(axes)
    if list(axes) == ascending:
        return table
    order = [ascending.index(axis) for axis in axes]
    found = dict(table)
    for name in BY_AXIS.keys() & table.keys():
        for axis in range(-BY_AXIS[name], 0):
            found[name] = found[name].take(order, axis)
    return found


def _flattened(table: tables.Table) -> tables.Table:
    """Return a column of one axis for each entry of a row, with the entry's index in its name."""
    flat = {}
    for name, column in table.items():
        for index in np.ndindex(column.shape[1:]):
            indexed_name = "-".join([name, *map(str, index)])
            flat[indexed_name] = np.ascontiguousarray(column[(slice(None), *index)])
    return flat


def _in_memory(name: str, backend: str | None) -> _Measurer:
    """Return the function that measures NumPy or CuPy arrays on the backend of this name."""
    measure = dispatch.load(name).table
    if name != "cuda" or not dispatch.is_automatic(backend):
        return measure

    def with_the_cpu_in_reserve(step: Measure, labels: Array, image: Array | None) -> tables.Table:
        with contextlib.suppress(MemoryError):
            return measure(step, labels, image)
        return dispatch.load("cpu").table(step, labels, image)

    return with_the_cpu_in_reserve


def _chunked(backend: str | None) -> _Measurer:
    """Return the function that measures Dask arrays. It chooses a backend for each chunk."""
    choose = chunks.chooser(backend)
    return functools.partial(modules.find(Measure.primitive, "chunked").table, choose=choose)


def _measure_empty(step: Measure, *given: Array | None) -> tables.Table:
    """Return the table of an empty image, on which no kernel may run."""
    on_host = [
        None if array is None else np.empty(array.shape, arrays.native(array.dtype))
        for array in given
    ]
    return modules.find(step.module, "reference").table(step, *on_host)
