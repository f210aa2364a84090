"""The estimates by which ``backend="auto"`` chooses, beside the CPU's true times."""

import functools
import timeit
from types import SimpleNamespace

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.check import catalogue
from gpumorph.check.stages import times

SCALE = SimpleNamespace(shape=lambda rank: (2048, 2048) if rank == 2 else (160, 160, 160))
# A table has no estimate, and `explain` does not take the search for winners.
FAMILIES = [family for family in catalogue.FAMILIES if family not in ("measure", "gradients")]


@pytest.mark.parametrize("family", FAMILIES)
def test_estimates(figure, family):
    ratios = []
    for its_family, example in times.examples(SCALE, "cpu"):
        if its_family == family and example.method == "auto":
            images = example.inputs()
            workload = example.workload
            plan = gm.explain(workload.operator, *images, **workload.options, backend="cpu")
            dtypes = [image.dtype for image in images]
            estimate = dispatch.load("cpu").expected_seconds(plan, example.shape, dtypes)
            call = functools.partial(example.run, images, "cpu")
            ratios.append(estimate / min(timeit.repeat(call, number=1, repeat=4)))
    columns = {"least": min(ratios), "median": float(np.median(ratios)), "greatest": max(ratios)}
    figure("Estimates of the CPU's time", family, calls=len(ratios), **columns)
