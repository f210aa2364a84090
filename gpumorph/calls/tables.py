"""The job of a function that returns a table of labels."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, dispatch, settings
from gpumorph.arrays import Array
from gpumorph.backend import modules
from gpumorph.backend.protocol import Routine
from gpumorph.backend.shared import tables
from gpumorph.calls.documentation import documented
from gpumorph.calls.function import Function, Translation
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand
from gpumorph.libraries.interface import Guest, Unreadable
from gpumorph.planning.measure.step import Measure
from gpumorph.planning.plan import Plan


class _Tabulating(Function):
    is_traceable = False


def tabulating(translate: Translation) -> Translation:
    return _Tabulating(documented(translate), ("labels", "image"), ()).public()


def table_job(labels: Operand, image: Operand | None, backend: str | None, **fields: Any) -> Any:
    """`fields` are those of a `Measure`. The job serves any shape that its arrays have."""
    given = [labels] if image is None else [labels, image]
    for layout in (each.layout for each in given):
        if layout.obstacle and not layout.is_chunked:
            raise Unreadable.because("labels are measured in memory", layout.obstacle)
    step = Measure(sources=tuple(range(len(given))), dtype=labels.dtype, **fields)
    name, why = dispatch.choose(backend, labels.on_device)
    is_chunked = any(each.layout.is_chunked for each in given)
    has_channels = image is not None and image.ndim > labels.ndim

    def prepare() -> Routine:
        table = _chunked(backend) if is_chunked else _in_memory(name)

        def run(arguments: Sequence[Any], _: Any) -> tables.Table:
            own = arguments[labels.number]
            values = arguments[image.number] if image and step.reads_image else None
            if is_chunked:
                own, values = (_lazy(each) for each in (own, values))
            if values is not None and not has_channels:
                values = values[..., None]
            found = tables.finished(
                step, (table if own.size else _of_nothing)(step, own, values), has_channels
            )
            if labels.on_device and not is_chunked:
                return {key: arrays.beside(column, own) for key, column in found.items()}
            return found

        return run

    return Job(prepare, Plan(name, why, len(given), (step,)), takes_guests=is_chunked)


def _in_memory(name: str) -> Any:
    backend = dispatch.load(name)
    module = modules.find(Measure.primitive, name)

    def table(step: Measure, labels: Array, image: Array | None) -> tables.Table:
        with backend.at(labels):
            return module.table(
                step, backend.adopt(labels), image if image is None else backend.adopt(image)
            )

    return table


def _chunked(backend: str | None) -> Any:
    choose = functools.partial(dispatch.for_chunk, backend or settings.default_backend())
    return functools.partial(modules.find(Measure.primitive, "chunked").table, choose=choose)


def _lazy(guest: Guest | None) -> Any:
    return guest and (guest.source if guest.view is None else guest.view)


def _of_nothing(step: Measure, *given: Array | None) -> tables.Table:
    empty = [a if a is None else np.empty(a.shape, arrays.native(a.dtype)) for a in given]
    return modules.find(step.module, "reference").table(step, *empty)
