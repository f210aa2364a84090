"""The real arrays, streams and graphs of CuPy, PyTorch and JAX."""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import gpumorph as gm
from gpumorph.check import contents, cupy_trials, jax_trials, torch_trials
from gpumorph.check.cases import CannotBeTried, Case, CheckStage, Finding
from gpumorph.check.machine import GIB, Machine

_TRIALS: dict[str, ModuleType] = {"torch": torch_trials, "jax": jax_trials, "cupy": cupy_trials}
_SHAPE = (96, 256)
_DEVICE_BYTES_EACH = 2 * GIB  # the memory on the GPU that is allowed for each process


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda"):
        for library, trials in _TRIALS.items():
            for trial in trials.TRIALS:
                name = f"{library}: {trial.__name__.replace('_', ' ')}"
                run = functools.partial(attempt, library, trial)
                cases.append(Case(name, backend="cuda", family=library, run=run))
    processes = machine.processes(_DEVICE_BYTES_EACH)
    # PyTorch's first compilation alone can take a minute, so a case gets twice the usual time.
    return CheckStage("libraries", cases, processes, weight=2, patience=2)


def attempt(library: str, trial: Callable[..., bool]) -> Finding:
    try:
        module = importlib.import_module(library)
        sees_a_gpu = _TRIALS[library].sees_a_gpu(module)
    except Exception as error:  # A broken install of another library is no fault of ours.
        return Finding("skipped", f"{type(error).__name__}: {error}")
    if not sees_a_gpu:
        return Finding("skipped", f"this {library} cannot use a GPU")
    image = contents.image("hills", _SHAPE, "uint8")
    try:
        went_well = trial(module, with_scratch, image)
    except CannotBeTried as reason:
        return Finding("skipped", str(reason))
    return Finding("agrees" if went_well else "differs")


def with_scratch(image: Any, out: Any = None) -> Any:
    """Apply an operator that allocates scratch and reads tables, but never waits for the device."""
    return gm.opening_by_reconstruction(image, gm.disk(5), out=out)
