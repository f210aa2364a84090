"""The catalogue leaves nothing out, on any GPU and at the sizes that only a GPU can run."""

import functools
import typing

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import hints
from gpumorph.backend.cuda import backend, kernel, loader, program
from gpumorph.calls import cache
from gpumorph.check import catalogue, contents
from gpumorph.check.machine import Scale
from gpumorph.check.stages import huge, stress, times, values
from gpumorph.check.workload import placed
from tests.support.every_operator import OPERATORS

FILTER_KERNELS = {
    each.name
    for module in kernel.declared()
    for each in module.kernels
    if module.file.startswith("filters/")
}


def test_every_operator_and_every_method_of_the_gpu_is_timed():
    timed = [example for _, example in times.examples(Scale(), "cuda")]
    assert {*OPERATORS, "measure_labels"} <= {each.workload.operator.__name__ for each in timed}
    filters = {each.method for each in timed if each.workload.operator in (gm.erode, gm.dilate)}
    assert set(typing.get_args(hints.FilterMethod)) - filters == {"extrema", "intervals"}
    floods = {each.method for each in timed if each.workload.operator is gm.reconstruct}
    assert set(typing.get_args(hints.ReconstructionMethod)) - floods == {"bitpacked"}


@pytest.mark.simulated
@pytest.mark.parametrize("kibibytes", [48, 64, 227])
def test_the_filters_launch_all_their_kernels_with_any_shared_memory(kibibytes, monkeypatch):
    """The whole run of `check` holds the same for the other families, and for its own device."""
    monkeypatch.setitem(
        cupy.cuda.Device.attributes, "MaxSharedMemoryPerBlockOptin", kibibytes << 10
    )
    for name in ("shared_bytes", "function"):
        monkeypatch.setattr(loader, name, functools.cache(getattr(loader, name).__wrapped__))
    launched = set()
    monkeypatch.setattr(program, "_listener", launched.add)
    cache.clear()
    try:
        for workload in catalogue.FAMILIES["filters"]:
            if workload.stressed or workload.small_shapes:
                for example in values.examples(workload, "cuda"):
                    example.run(placed(example.inputs(), "cuda"), "cuda")
    finally:
        cache.clear()
    assert FILTER_KERNELS - launched == set()


def laid_out(example, monkeypatch):
    """Return the kernels of an example's program, which is written and checked, but not run."""
    small = example._replace(shape=(8,) * len(example.shape)).inputs()
    stand_ins = [np.broadcast_to(np.zeros((), each.dtype), example.shape) for each in small]
    forced = {} if example.method == "auto" else {"method": example.method}
    workload = example.workload
    plan = gm.explain(workload.operator, *stand_ins, **workload.options, **forced, backend="cuda")
    names = set()
    monkeypatch.setattr(loader, "function", lambda each, *_: names.add(each.name) or print)
    buffers = [program.Buffer(each.shape, each.dtype) for each in stand_ins]
    program.Program(lambda writer, *given: backend._write_plan(writer, plan, *given), buffers)
    return names


def test_the_large_images_can_be_laid_out_and_the_stress_reaches_the_filters(monkeypatch):
    def has_a_program(example):
        return example.workload.operator.__name__ in OPERATORS

    scale = Scale()
    assert (scale.plane, scale.volume, scale.repeats) == ((4096,) * 2, (256,) * 3, 50)
    assert scale.huge_side**2 > 2**32
    for example in filter(has_a_program, huge.examples(scale)):
        assert laid_out(example, monkeypatch)
    stressed = set()
    for workloads in catalogue.FAMILIES.values():
        for example in filter(has_a_program, stress.examples(workloads, scale)):
            if example.content == contents.HOSTILE[0]:
                stressed |= laid_out(example, monkeypatch)
    # Only for these does the size of the image decide which kernel runs.
    assert {"stencil", "chain", "van_herk", "non_flat", "bounded"} <= stressed
