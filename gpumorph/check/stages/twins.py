"""The real cupyx and cuCIM under ``accelerate(gpu=True)``, against their own results."""

import functools
import importlib

import numpy as np

from gpumorph import arrays
from gpumorph.acceleration import ledger
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.handle import Acceleration
from gpumorph.check import twin_calls
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine
from gpumorph.dropins import versions


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda"):
        for package in twin_calls.CALLS:
            for call in twin_calls.of(package):
                run = functools.partial(compare, package, call)
                cases.append(Case(f"{package}.{call}", backend="cuda", family=package, run=run))
    # Most of the time goes into compiling the originals' kernels, about one for each case.
    return CheckStage("twins", cases, machine.processes(), weight=2)


def compare(package: str, call: str) -> Finding:
    name = twin_calls.function_of(call)
    try:
        function = getattr(importlib.import_module(package), name)
    except Exception as error:  # A broken install of another library is no fault of ours.
        return Finding("skipped", f"{type(error).__name__}: {error}")
    if reason := versions.unknown(package):
        return Finding("skipped", reason)

    names = {key: arrays.to_device(value) for key, value in twin_calls.arrays().items()}
    counted = ledger.Ledger()
    with Acceleration(exact=True, check=True, ledger=counted, gpu=Gpu()):
        eval(call, names | {"np": np, name: function})
    return verdict(counted)


def verdict(counted: ledger.Ledger) -> Finding:
    """Judge accelerated calls, which must all have been taken, with no difference."""
    entries = counted.entries()
    if not entries:
        return Finding("failed", "accelerate has not seen the call")
    for entry, totals in entries:
        if entry.outcome != ledger.TAKEN:
            return Finding("failed", f"{entry.name} was not taken: {entry.reason}")
        if totals.differing:
            return Finding("differs", totals.difference)
    return Finding("agrees")
