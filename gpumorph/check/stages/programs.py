"""The time of a whole program on host arrays: on SciPy, and accelerated with and without a GPU."""

import functools
import importlib
import time
from types import ModuleType

import numpy as np

import gpumorph as gm
from gpumorph.check import clocks, comparing, contents
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine
from gpumorph.check.stages import twins
from gpumorph.dropins import versions
from gpumorph.hints import BackendName

_SPOT_SIDE = 25  # The top-hat keeps what is narrower.

# For each field of the report, whether it uses the GPU, and the backend that it configures
_WAYS: dict[str, tuple[bool, BackendName | None]] = {
    "cpu_ms": (False, None),
    "total_ms": (True, None),
    "cuda_ms": (True, "cuda"),
}


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda") and machine.can_run("cpu"):
        shape = machine.scale.plane
        name = f"spots: uint8 {shape[0]}x{shape[1]} hills"
        run = functools.partial(time_the_program, shape)
        cases.append(Case(name, backend="cuda", family="all", run=run))
    # SciPy alone needs seconds for each step, so the case gets twice the usual time.
    return CheckStage("programs", cases, processes=1, weight=1, patience=2)


def spots(ndimage: ModuleType, image: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find bright spots, and measure their depths and their brightness."""
    smooth = ndimage.median_filter(image, 3)
    bright = ndimage.white_tophat(smooth, _SPOT_SIDE)
    mask = ndimage.binary_opening(bright > bright.mean(), iterations=2)
    mask = ndimage.binary_fill_holes(mask)
    depths = ndimage.distance_transform_edt(mask)
    labels, count = ndimage.label(mask)
    return depths, labels, ndimage.sum_labels(image, labels, np.arange(1, count + 1))


def time_the_program(shape: tuple[int, int]) -> Finding:
    try:
        ndimage = importlib.import_module("scipy.ndimage")
    except ImportError as error:
        return Finding("skipped", str(error))
    if reason := versions.unknown("scipy.ndimage"):
        return Finding("skipped", reason)
    image = contents.image("hills", shape, "uint8")
    program = functools.partial(spots, ndimage, image)

    start = time.perf_counter()
    expected = program()
    facts = {"original_ms": 1000 * (time.perf_counter() - start)}

    gm.erode(image[:1], backend="cpu")  # Until a kernel is loaded, small images would be left.
    for field, (gpu, backend) in _WAYS.items():
        with gm.config(backend=backend), gm.accelerate(gpu=gpu) as handle:
            # The first run may compile, so it is compared and not timed.
            if wrong := comparing.difference(program(), expected):
                return Finding("differs", f"for {field}, {wrong}")
            assert handle.ledger is not None
            if (finding := twins.verdict(handle.ledger)).outcome != "agrees":
                return finding
            facts[field] = clocks.on_the_cpu(program)["total_ms"]
    return Finding("agrees", facts=facts)
